"""Readers of published datasets, one file a format."""
