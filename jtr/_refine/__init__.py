"""Gradient refinement of any result."""

from jtr._refine._refine import refine

__all__ = ["refine"]
