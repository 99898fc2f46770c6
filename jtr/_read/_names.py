"""What the name and the units of a coordinate say about it."""

import re

import numpy as np

from jtr._read._variable import Role

_words = str.split

# In order of preference, for when several vectors fit one axis.
_TIME = _words(
    "t time times tt ts timestamp timestamps datetime date elapsed elapsedtime seconds zeit temps "
    "tiempo"
)
_SPACE = _words(
    "x y z xx yy zz xs ys zs xc yc zc xi r theta distance position positions pos location space "
    "offset range depth height altitude lon longitude lat latitude"
)
_FILLERS = _words(
    "coordinates coordinate coords coord grid mesh vector vec axis array arr values vals span "
    "centers centres center centre cells cell edges nodes points eval star out"
)
_SECONDS = {
    "ns": (1e-9, "nanosecond"),
    "us": (1e-6, "microsecond"),
    "ms": (1e-3, "millisecond"),
    "s": (1.0, "second"),
    "min": (60.0, "minute"),
    "h": (3600.0, "hour"),
    "d": (86400.0, "day"),
}
_SUFFIXES = {*_SECONDS, "sec", "seconds", "m", "km", "cm", "mm"}


def split_units(label: str) -> tuple[str, str | None]:
    """Split `x [m]`, `x (m)` or `time_s` into a name and units."""
    label = label.strip()
    if match := re.fullmatch(r"([^\[(]*[^\[(\s])\s*[\[(]([^=]+)[\])]", label):
        return match[1], match[2].strip()
    name, _, suffix = label.replace("/", "_").rpartition("_")
    if name and suffix in _SUFFIXES:
        return label[: len(name)], suffix
    return label, None


def coordinate_word(name: str) -> str | None:
    """The usual coordinate name that `name` spells: `x` for `xGrid`, `time` for `_coord_time`."""
    words = re.findall(r"[^\W_]+", split_units(name)[0].lower())
    word = "".join(w for w in words if w not in _FILLERS)
    stems = [word, *(word.removesuffix(filler) for filler in _FILLERS)]
    return next((stem for stem in stems if stem in _TIME or stem in _SPACE), None)


def preference(name: str) -> int:
    """Lower for the more usual coordinate names."""
    word = coordinate_word(name)
    usual = _TIME + _SPACE
    return usual.index(word) if word else len(usual)


def role_of(name: str | None, units: str | None = None) -> Role | None:
    """Whether a coordinate is a time or a position, if its units or its name tell."""
    if units and (" since " in units or step_units(units) in _SECONDS):
        return "time"
    word = coordinate_word(name or "")
    if word is None:
        return None
    return "time" if word in _TIME else "space"


def step_units(units: str) -> str:
    """The units of a difference: `s` for `seconds since 1970-01-01`."""
    step = units.partition(" since ")[0].strip()
    for symbol, (_, word) in _SECONDS.items():
        if step.lower() in (word, word + "s"):
            return symbol
    return step


def convert_times(times: np.ndarray, units: str | None, target: str | None) -> np.ndarray | None:
    """`times` in `target` units, or None if the two cannot be related."""
    if units == target:
        return times
    old, new = _clock(units or ""), _clock(target or "")
    if old is None or new is None:
        return None
    return (times * old[0] + (old[1] - new[1]) / np.timedelta64(1, "s")) / new[0]


def _clock(units: str) -> tuple[float, np.datetime64] | None:
    """The seconds in one step, and the epoch, of units such as `hours since 2020-01-01`."""
    epoch = re.search(r" since (\d{4}-\d\d-\d\d(?:[ T][\d:.]+)?)\s*(?:Z|UTC|\+00:?00)?$", units)
    if epoch is None or step_units(units) not in _SECONDS:
        return None
    try:
        return _SECONDS[step_units(units)][0], np.datetime64(epoch[1].replace(" ", "T"))
    except ValueError:
        return None
