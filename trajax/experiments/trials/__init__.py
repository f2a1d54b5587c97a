"""Each paper's own table, and a verdict on its claims. Start with `catalogue.py`."""
