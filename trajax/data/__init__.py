"""From recordings to prepared records, and from either to batches."""
