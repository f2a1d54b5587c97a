"""The training step and loop, checkpoints and devices."""
