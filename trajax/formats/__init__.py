"""Readers of track and map files, and SUMO scenario recording."""
