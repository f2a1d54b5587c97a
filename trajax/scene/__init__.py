"""Recordings, maps, signals, batches and forecasts, with their geometry."""
