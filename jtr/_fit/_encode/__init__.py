"""Shifts and amplitudes of new snapshots, for modes that are held fixed."""

from jtr._fit._encode._encode import encode

__all__ = ["encode"]
