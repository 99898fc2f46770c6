"""Units of time, and times that count from a date. Units and calendars are cftime's."""

import re
import warnings
from dataclasses import replace
from datetime import timedelta
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from jtr._read._variable import Axis

_MICROSECOND = timedelta(microseconds=1)
_SYMBOLS = {
    "fs": Fraction(1, 10**15),
    "ps": Fraction(1, 10**12),
    "ns": Fraction(1, 10**9),
    "us": Fraction(1, 10**6),
    "ms": Fraction(1, 1000),
    "s": Fraction(1),
    "min": Fraction(60),
    "h": Fraction(3600),
    "d": Fraction(86400),
}
# Names of short units that cftime lacks.
_FINER = {"nanosecond": "ns", "nsec": "ns", "usec": "us", "µs": "us", "μs": "us"}
DATES = "proleptic_gregorian"  # NumPy's calendar.
_GREGORIAN = {None, "standard", "gregorian", DATES}


@lru_cache(256)
def seconds_in(unit: str, calendar: str = "standard") -> Fraction | None:
    """The length of a unit such as `hr`, or None if it is not a unit of time."""
    symbol = _FINER.get(unit) or _FINER.get(unit.lower().removesuffix("s"), unit)
    if symbol in _SYMBOLS or (len(unit) < 3 and unit != "hr") or not unit.isalpha():
        return _SYMBOLS.get(symbol)  # Capitals matter in a symbol: S is siemens.
    start, end = (_date(count, f"{unit} since 2000-01-01", calendar) for count in (0, 1))
    return None if start is None else _seconds(end - start)


def is_time_unit(units: str | None) -> bool:
    step, epoch = _split(units)
    return bool(epoch or seconds_in(step) or re.fullmatch("(week|month|year|yr)s?", step.lower()))


def step_units(units: str) -> str:
    """The units of a difference: `s` for `seconds since 1970-01-01`."""
    step = _split(units)[0]
    return next((symbol for symbol, size in _SYMBOLS.items() if size == seconds_in(step)), step)


def as_numbers(axis: Axis) -> Axis:
    """The axis with floats for values. Dates become seconds since the first."""
    raw = np.ravel(axis.values if axis.values is not None else [])
    if raw.dtype.kind == "M":
        raw = raw.astype(np.promote_types(raw.dtype, "M8[D]"))  # Months differ in length.
        units, seconds = f"seconds since {raw.min()}", (raw - raw.min()) / np.timedelta64(1, "s")
        return replace(axis, values=seconds, units=units, calendar=DATES)
    if raw.dtype.kind == "m":
        unit, name = ("M", "months") if np.datetime_data(raw.dtype)[0] in "YM" else ("s", "s")
        return replace(axis, values=raw / np.array(1, f"m8[{unit}]"), units=name)
    if raw.dtype.kind in "iu" and max(int(raw.max()), -int(raw.min())) > 2**53:
        origin = int(raw.min())
        return replace(axis, values=(raw.astype(object) - origin).astype(float), origin=origin)
    return replace(axis, values=raw.astype(np.float64))


def in_units_of(axis: Axis, target: Axis) -> np.ndarray | None:
    """The times of `axis` on the clock of `target`, or None if the two cannot be related."""
    calendars = {axis.calendar, target.calendar}
    if axis.values is None or (len(calendars) > 1 and not calendars <= _GREGORIAN):
        return None
    if axis.units == target.units:
        return axis.values + float(axis.origin - target.origin)
    calendar = target.calendar or "standard"
    (unit, epoch), (new_unit, new_epoch) = _split(axis.units), _split(target.units)
    old, new = seconds_in(unit, calendar), seconds_in(new_unit, calendar)
    if old is None or new is None:
        return None
    lead = axis.origin * old - target.origin * new
    if epoch != new_epoch:
        (date, rest), (new_date, new_rest) = _epoch(epoch, calendar), _epoch(new_epoch, calendar)
        if date is None or new_date is None:
            return None
        lead += _seconds(date - new_date) + rest - new_rest
    return axis.values * (old / new).numerator / (old / new).denominator + float(lead / new)


def units_from_origin(axis: Axis) -> str | None:
    """The units of `axis.values` alone: a date that they count from moves by `axis.origin`."""
    (unit, epoch), calendar = _split(axis.units), axis.calendar or "standard"
    (date, rest), size = _epoch(epoch, calendar), seconds_in(unit, calendar)
    if date is None or size is None:
        return unit or None
    whole, part = divmod(axis.origin * size + rest, 1)
    return f"{unit} since {date + timedelta(seconds=whole)}" + f"{float(part):.9f}"[1:] * (part > 0)


def _split(units: str | None) -> tuple[str, str]:
    step, *epoch = re.split(r"\s+since\s+", (units or "").strip(), maxsplit=1, flags=re.IGNORECASE)
    return step, "".join(epoch)


def _epoch(epoch: str, calendar: str) -> tuple[Any, Fraction]:
    """The date to a whole second, and the rest, which cftime would round to microseconds."""
    fraction = re.search(r"(?<=:\d\d)\.\d+|(?<=:\d)\.\d+", epoch)
    whole = epoch.replace(fraction[0], "") if fraction else epoch
    whole = re.sub(r"^(\S+?\d[ T]\d\d?)(?=$|[ Z])", r"\1:00", whole)  # cftime skips a bare hour.
    return _date(0, f"seconds since {whole}", calendar), Fraction(fraction[0] if fraction else 0)


def _date(count: int, units: str, calendar: str) -> Any:
    import cftime

    try:
        with warnings.catch_warnings(action="ignore"):  # On years before 1.
            return cftime.num2date(count, units, calendar)
    except (ValueError, TypeError, OverflowError):
        return None


def _seconds(duration: timedelta) -> Fraction:
    return Fraction(duration // _MICROSECOND, 10**6)
