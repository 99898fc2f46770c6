"""Measurements of the reduced equations."""
