"""The fit of rigid frames of a given structure, in which a shift is a phase factor."""
