"""Generated sites. A site's number decides its roads, its drivers and its demand."""
