"""Whether a coordinate is monotone, and whether it is even."""

import numpy as np

_ROUNDING = 0.05  # A point within this fraction of a step of an even grid counts as on it.


def is_monotone(values: np.ndarray) -> bool:
    """Whether `values` are finite, and strictly rise or strictly fall."""
    steps = np.diff(values)
    return bool(np.isfinite(values).all() and ((steps > 0).all() or (steps < 0).all()))


def is_even(coordinate: np.ndarray) -> bool:
    """Whether the steps are equal, apart from the rounding of printed numbers."""
    even, step = np.linspace(coordinate[0], coordinate[-1], len(coordinate), retstep=True)
    distance = float(np.abs(coordinate - even).max() / abs(step)) if step else np.inf
    if distance <= _ROUNDING or not np.isfinite(distance):
        return distance <= _ROUNDING
    # Rounding to a few decimals leaves steps of two sizes, which differ by one last digit.
    steps = np.abs(np.diff(coordinate))
    digit = 10.0 ** np.round(np.log10(np.ptp(steps)))
    on_digits = np.allclose(coordinate / digit, np.round(coordinate / digit), rtol=0, atol=1e-6)
    two_sizes = np.isclose(np.ptp(steps), digit, rtol=1e-6, atol=0) and steps.min() > 1.5 * digit
    return bool(on_digits and two_sizes and distance * steps.mean() <= digit)
