"""Deciding what each axis is, whatever the format: its coordinate, its role and its place."""
