"""Choosing rigid frames, their paths and their ranks. `_fit_rigid` outlines the method."""

from jtr._discovery._rigid._fit_rigid import fit_rigid, placed_like

__all__ = ["fit_rigid", "placed_like"]
