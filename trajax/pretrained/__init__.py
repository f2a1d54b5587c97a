"""The weights that come with the package, and how they are stored."""
