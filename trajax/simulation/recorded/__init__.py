"""A recording as a scenario, and how like it a simulation is."""
