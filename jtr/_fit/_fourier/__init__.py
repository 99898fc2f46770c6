"""The joint fit of modes, amplitudes and shifts for a given structure. All of it is compiled."""
