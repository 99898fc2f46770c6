"""The numbers in the names of files, folders and groups: their order, and the times among them."""

import os
import re
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from jtr._read._clock import as_numbers, seconds_in
from jtr._read._reading import ReadError
from jtr._read._text._dates import compact_dates, date_readings, stated_time
from jtr._read._variable import Axis

# A minus sign counts only where it cannot be a hyphen, as in "t=-1" or "u_-1".
_NUMBER = re.compile(
    r"((?:(?<![^_=/])-)?\d+(?:\.\d+)?(?:[eE][-+]\d{1,3}(?!\d))?)"
    r"(?: ?([pnuµμm]?s|sec|min|hr?|days?)(?![^\W_]))?"
)
_ENDING = re.compile(r"\.(?:h5|hdf5|nc4|mp4)$")  # Its digit numbers nothing.
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_CLOCK = r"((?:[T_ /-]?\d\d(?:[:_-]?\d\d){0,2})?)(?:\d{3})??(?!\d)"
_YEAR_FIRST = re.compile(rf"(?<!\d)((?:19|20)\d\d(?:[-_./]?\d\d){{2}}){_CLOCK}")
_YEAR_LAST = re.compile(
    rf"(?<!\d)(\d\d?)[-_.]?({_MONTH}|(?<=[-.])\d\d?(?=[-.]))[-_.]?(\d{{4}})(?!\d)"
)


def template(name: str) -> str:
    """The name with `*` for each number."""
    stem = _stem(name)
    return (
        re.sub(rf"(?<=\*)[-_]?{_MONTH}(?=[-_]?\*)", "-", _NUMBER.sub("*", stem)) + name[len(stem) :]
    )


def in_order(names: Sequence[str]) -> list[int]:
    """The indices of the names, in the order of all their numbers."""
    if len(set(map(template, names))) == 1:
        keys: list = list(zip(*_columns(names), names, strict=True))
    else:
        pieces = [_NUMBER.split(_stem(name)) for name in names]
        keys = [[Fraction(p) if i % 3 == 1 else p or "" for i, p in enumerate(n)] for n in pieces]
    return sorted(range(len(names)), key=keys.__getitem__)


def counter(names: Sequence[str]) -> np.ndarray | None:
    """The one number that differs from name to name, if there is just one."""
    alike = len(set(map(template, names))) == 1
    varying = [column for column in _columns(names) if len(set(column)) > 1] if alike else []
    return np.array(varying[0], float) if len(varying) == 1 else None


def times_in(names: Sequence[str]) -> Axis | None:
    """The times in names such as `0.25/p.xy`, `u_t=0.25`, `u_250ms` or `rain_202001011205`."""
    numbers, dates = counter(names), _dates_in(names)
    # After a date that stays the same, 00, 01, 02 may count the files and not the hours.
    counts = numbers is not None and numbers.min() < 2 and np.ptp(numbers) == len(names) - 1
    counts = counts and not re.search(r"\dT\d|\d:\d", names[0])
    if dates is not None and not (counts and np.ptp(dates) < np.timedelta64(1, "D")):
        return as_numbers(Axis("time", dates, role="time"))
    if numbers is None:
        return None
    for found in zip(*(_NUMBER.finditer(_stem(name)) for name in names), strict=True):
        if len({match[0] for match in found}) == 1:
            continue
        times = stated_time([match[0] for match in found])
        before, after = names[0][: found[0].start()], names[0][found[0].end() :]
        decimal = bool((numbers % 1).any())
        alone = before[-1:] in "/" and (after[:1] == "/" or (not after and decimal))
        labelled = re.search(rf"(?<![^\W_])(t|[Tt]ime)([=:] *{'|[_ ]?' * decimal})$", before)
        if times and (times[1] or alone or labelled):
            return as_numbers(Axis("t", times[0], times[1], "time"))
    return None


def relative_names(paths: Sequence[os.PathLike[str]]) -> list[str]:
    """The paths from the folder that they share."""
    whole = [os.path.abspath(path) for path in paths]
    common = os.path.commonpath([os.path.dirname(path) for path in whole])
    while re.fullmatch(r"\d\d|\d{4}", os.path.basename(common)):  # As in 2024/01/31/u.nc.
        common = os.path.dirname(common)
    return [os.path.relpath(path, common).replace(os.sep, "/") for path in whole]


def _stem(name: str) -> str:
    """The part of a name that holds its numbers, with a point for the p of `0p25`."""
    return re.sub(r"(?<=\d)p(?=\d)", ".", _ENDING.sub("", name))


def _dates_in(names: Sequence[str]) -> np.ndarray | None:
    """The date in each name, if they all differ."""
    stamps = [re.sub(r"\D", "", m[1] + m[2]) for name in names if (m := _YEAR_FIRST.search(name))]
    if len(set(stamps)) == len(names):
        return compact_dates(stamps)
    days = ["-".join(m.groups()) for name in names if (m := _YEAR_LAST.search(name))]
    readings = date_readings(days) if len(set(days)) == len(names) else []
    if len({tuple(dates.argsort()) for dates in readings}) > 1:
        raise ReadError(
            f"dates such as {days[0]} may have the day or the month first, so the order is "
            "unknown; write them as 2024-01-31"
        )
    return readings[0] if len(readings) == 1 else None


def _columns(names: Sequence[str]) -> list[list[Fraction]]:
    """For each number in names of one template, its value in each name."""
    columns = []
    for found in zip(*(_NUMBER.findall(_stem(name)) for name in names), strict=True):
        if _is_two_numbers([number for number, _ in found]):
            columns += [[Fraction(number.split(".")[k]) for number, _ in found] for k in (0, 1)]
        else:
            columns.append([Fraction(number) * (seconds_in(unit) or 1) for number, unit in found])
    return columns


def _is_two_numbers(words: list[str]) -> bool:
    """Whether the point is a separator before a counter, as in `line0.9` and `line0.10`."""
    if not all(re.fullmatch(r"\d+\.(0|[1-9]\d*)", word) for word in words):
        return False
    wholes, tails = zip(*(word.split(".") for word in words), strict=True)
    if len(set(map(len, tails))) == 1:
        return False
    # Decimals of differing length are written without zeros at their end.
    if any(len(tail) > 1 and tail[-1] == "0" for tail in tails):
        return True

    def spread(numbers: Sequence[str]) -> int:
        return len(set(np.diff(np.array(sorted(map(Fraction, numbers))))))

    return len(set(wholes)) == 1 and spread(tails) == 1 < spread(words)
