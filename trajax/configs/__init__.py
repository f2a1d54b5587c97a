"""One config file for each model, with its presets and ablations."""
