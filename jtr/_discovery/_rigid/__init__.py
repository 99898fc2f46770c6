"""Choosing the frames, their paths and their ranks. Python drives a few compiled programs."""
