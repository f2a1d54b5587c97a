"""Closed-loop driving in SUMO."""
