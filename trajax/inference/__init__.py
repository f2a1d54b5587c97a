"""Forecasts and scores from a trained model."""
