"""What `decompose` finds unaided: `python -m experiments.frames`."""
