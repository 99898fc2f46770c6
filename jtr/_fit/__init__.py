"""The best modes and states for a given structure."""
