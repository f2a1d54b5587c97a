"""Motion models and filters, as pure functions."""
