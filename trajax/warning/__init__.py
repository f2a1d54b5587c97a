"""Warnings of conflicts that forecasts foresee. docs/safety.md describes them."""
