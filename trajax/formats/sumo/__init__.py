"""The SUMO traffic simulator: its scenarios, networks and output."""
