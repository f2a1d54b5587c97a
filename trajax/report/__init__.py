"""Plots, animation and HTML pages."""
