"""Named experiments, run over seeds and gathered into one table."""
