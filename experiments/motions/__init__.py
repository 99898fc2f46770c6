"""Frames that stretch, turn, flow and reflect."""
