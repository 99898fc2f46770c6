"""Times that are written as text: dates, clock times, and numbers with units."""

import re
import warnings
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from jtr._read._clock import is_time_unit, seconds_in

DATE = re.compile(
    r"\d+([-/.])\w+\1\d+|\d+ \w{3,} \d{4}|\w{3,} \d+, \d{4}|\d{4}-\d\d$|\d{8}T\d"
    r"|\w{3} \w{3} +\d+ [\d:]{8} \d{4}"
)
CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?")
QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d].*)?")
_DAYS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y", "%Y%m%d"),
)
_TIMES = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p", "T%H%M%S")


def stated_time(cells: Sequence[str]) -> tuple[np.ndarray, str | None] | None:
    """The values and units of dates, or of numbers such as `750 ms` and `1 s`, in the first's."""
    if all(map(DATE.match, cells)):
        readings = date_readings(cells)
        return (readings[0], None) if len(readings) == 1 else None
    found = [match.groups() for cell in cells if (match := QUANTITY.fullmatch(cell))]
    if len(found) < len(cells) or not all(u is None or is_time_unit(u) for _, u in found):
        return None
    return in_first_units(exact_numbers([number for number, _ in found]), [u for _, u in found])


def in_first_units(
    values: np.ndarray, units: Sequence[str | None]
) -> tuple[np.ndarray, str | None] | None:
    """Values that each have their own units, if those are the same or are all units of time."""
    if len(set(units)) == 1:
        return values, units[0]
    sizes = [size for unit in units if (size := seconds_in(unit or ""))]
    if len(sizes) < len(units):
        return None
    ratios = np.array([(size / sizes[0]).as_integer_ratio() for size in sizes], float)
    return values * ratios[:, 0] / ratios[:, 1], units[0]


def exact_numbers(words: Sequence[str]) -> np.ndarray:
    """Floats, unless all are whole numbers, which may have more digits than a float."""
    whole = all(re.fullmatch(r"-?\d{1,19}", word) and abs(int(word)) < 2**63 for word in words)
    return np.array(list(map(int if whole else float, words)))


def clock_seconds(cells: Sequence[str]) -> np.ndarray | None:
    """Clock times such as `23:59:30`, as seconds that count on past midnight."""
    found = [match.groups("0") for cell in cells if (match := CLOCK.fullmatch(cell))]
    if len(found) < len(cells):
        return None
    parts = np.array(found, float)
    if not parts[:, 0].any():
        parts[:, 0] = np.cumsum(np.diff(parts[:, 1], prepend=0) < -12)
    return parts @ [86400, 3600, 60, 1]


def compact_dates(words: Sequence[str]) -> np.ndarray | None:
    """Dates in the basic form of ISO 8601, such as `20240131` or `202401311205`, if all are."""
    if not all(re.fullmatch(r"(19|20)\d{6}(\d\d){0,3}", word) for word in words):
        return None
    parts = (re.findall("..", word.ljust(14, "0")) for word in words)
    try:
        return np.array(["{}{}-{}-{}T{}:{}:{}".format(*part) for part in parts], "M8[s]")
    except ValueError:
        return None


def date_readings(cells: Sequence[str]) -> list[np.ndarray]:
    """Each way to read all the cells as dates. There are two if day and month could be swapped."""
    distinct, index = np.unique(cells, return_inverse=True)
    if re.match(r"\d{4}-\d\d(-\d\d|$)", cells[0]):
        try:
            with warnings.catch_warnings(action="ignore"):  # On converting time zones to UTC.
                iso = [cell.replace("_", "T").removesuffix(" UTC") for cell in distinct]
                return [np.array(iso, dtype="datetime64")[index]]
        except ValueError:
            pass
    readings = set()
    for form in ("%a %b %d %H:%M:%S %Y", *(day + time for day in _DAYS for time in _TIMES)):
        try:
            readings.add(tuple(datetime.strptime(cell, form) for cell in distinct))
        except ValueError:
            continue
    return [np.array(dates, dtype="datetime64[us]")[index] for dates in readings]
