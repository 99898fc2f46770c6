"""Models over time and parameters."""
