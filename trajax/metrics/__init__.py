"""Scores of forecasts, as sums and counts that merge."""
