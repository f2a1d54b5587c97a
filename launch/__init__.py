"""One thin script for each command. Heavy imports stand inside `run`, so that `--help` answers at once."""
