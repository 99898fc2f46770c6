"""Choosing the frames, their paths and their ranks. Python drives a few compiled programs."""

from jtr._discovery._rigid._fit_rigid import fit_rigid, placed_like

__all__ = ["fit_rigid", "placed_like"]
