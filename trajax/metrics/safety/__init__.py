"""Near misses in tracks, and how well warnings foretell them. docs/safety.md defines both."""
