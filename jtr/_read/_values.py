"""Making the values fit to be modelled: which are missing, and which part of complex ones."""

from dataclasses import replace

import numpy as np

from jtr._read._reading import ReadError, Reading
from jtr._read._variable import Block

_NEGLIGIBLE_IMAGINARY = 1e-5  # Relative to the field's largest real part.
_MANY = 0.02  # The share of the values from which a seeming marker gets a warning.
_STAND_INS = (
    *(
        -99,
        -99.9,
        -99.99,
        -999,
        -999.25,
        -999.9,
        -999.99,
        -9999,
        -9999.9,
        -32767,
        -32768,
        -99999,
        -999999,
    ),
    *(255, 999, 999.9, 9999, 32767, 65535, 99999, 999999),
)


def mark_missing(block: Block, reading: Reading) -> Block:
    """Make every value that is not finite a NaN, and count them."""
    missing = ~np.isfinite(block.values)
    for name, field in zip(block.names, np.split(block.values, len(block.names)), strict=True):
        _note_stand_ins(name, field, reading)
    if not missing.any():
        return block
    if missing.all():
        raise ReadError("every value is missing")
    infinite = int(np.isinf(block.values).sum())
    aside = f" ({infinite:,} were infinite)" if infinite else ""
    reading.note(
        f"{missing.sum():,} of {missing.size:,} values are missing{aside}; "
        "they are NaN, and false in the mask."
    )
    return replace(block, values=np.where(missing, np.nan, block.values))


def _note_stand_ins(name: str, values: np.ndarray, reading: Reading) -> None:
    """Name an extreme value that seems to mark missing ones, though the file does not say so."""
    present = values.real[np.isfinite(values)]
    for extreme in (present.min(), present.max()) if present.size else ():
        rest = present[present != extreme]
        if not extreme or not rest.size:
            continue
        low, high, count = float(rest.min()), float(rest.max()), present.size - rest.size
        gap, size = min(abs(extreme - low), abs(extreme - high)), max(abs(low), abs(high))
        usual = round(float(extreme), 2) in _STAND_INS and (extreme < 0 or high > low)
        apart = abs(extreme) > (100 if high > low else 1e9) * size > 0
        many = count > max(1, _MANY * present.size)
        if (usual and gap > (high - low) / 2) or (apart and (many or abs(extreme) >= 1e20)):
            reading.note(
                f"{count:,} of the values are {extreme:g} in {name!r}, far from all others. They "
                "were kept; if that marks missing values, write NaN in its place."
            )
            reading.warnings += reading.notes[-1:] * many


def take_part(block: Block, part: str | None, reading: Reading) -> Block:
    """Reduce complex values as asked, or to their real part if the rest is noise."""
    values = block.values
    if part is None and np.iscomplexobj(values):
        each = tuple(range(1, values.ndim))
        real, imaginary = (np.abs(np.nan_to_num(p)).max(each) for p in (values.real, values.imag))
        if (imaginary <= _NEGLIGIBLE_IMAGINARY * real).all():
            reading.note(f"Dropped a negligible imaginary part (at most {imaginary.max():.1e}).")
            return replace(block, values=values.real)
        reading.note(
            "The values are complex; for real ones use part='abs', part='real', part='imag', "
            "or part='both' for two fields."
        )
    if part is None or part == "complex":
        return block
    imaginary = np.where(np.isnan(values), np.nan, values.imag)
    if part == "both":
        reading.note("Took the real and imaginary parts as separate fields.")
        names = tuple(f"{side}({name})" for side in ("real", "imag") for name in block.names)
        values = np.concatenate([values.real, imaginary])
        return replace(block, values=values, names=names, units=2 * block.units)
    word = {"real": "real part", "imag": "imaginary part", "abs": "magnitude"}[part]
    reading.note(f"Took the {word} of the values.")
    values = np.abs(values) if part == "abs" else values.real if part == "real" else imaginary
    return replace(block, values=values)
