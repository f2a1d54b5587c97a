"""Frames in, forecasts out: on the standard streams or over MQTT."""
