"""What the name and the units of a coordinate say about it."""

import os
import re
from collections.abc import Sequence
from functools import lru_cache

from jtr._read._clock import is_time_unit
from jtr._read._variable import Role, Variable

_words = str.split

# In order of preference, for when several vectors fit one axis.
_TIME = _words(
    "t time times tt ts timestamp timestamps datetime date dates elapsed elapsedtime seconds zeit "
    "temps tiempo minutes minute hours hour days day"
)
_SPACE = _words(
    "x y z xx yy zz xs ys zs xc yc zc xi r theta distance position positions pos location space "
    "offset range depth height altitude lon longitude lat latitude arclength"
)
_FILLERS = _words(
    "coordinates coordinate coords coord grid mesh vector vec axis array arr values vals value "
    "span centers centres center centre cells cell edges nodes points eval star out sim "
    "simulation current physical solution"
)
_SUFFIXES = _words("ns us ms s sec seconds min h hr hours d days m km cm mm um")
_LISTS: dict[Role, str] = {
    "run": "run|member|ensemble|ens|reali[sz]ation|case|trial|batch|experiment|seed"
    "|trajector(y|ie)|param(eter)?",
    "field": "field|variable|component|quantity",
    "sequence": "(time)?step|snap(shot)?|frame|iter(ation)?|cycle|dump|output|page|scanline",
}
_COMPASS = {"west_east": "x", "south_north": "y", "bottom_top": "z"}  # WRF's dimensions.
_STEP = re.compile(
    r"(?:d|delta|step|spacing)([xyzt])(?:out|output|save|snap|snapshot|write)?"
    r"|([xyzt])(?:step|spacing|increment)|(time(?:step|increment)|deltatime|(?:sampl(?:e|ing)|frame)interval)"
)
SPACINGS = _words("pixelsize pixelspacing gridspacing cellsize")  # The same along every axis.
RATES = _words("fs fps samplerate samplingrate samplingfrequency framerate")


def squeezed(name: str) -> str:
    """A name in small letters, without its units and punctuation."""
    return re.sub(r"[\W_]", "", split_units(name)[0].lower())


def split_units(label: str) -> tuple[str, str | None]:
    """Split `x [m]`, `x (m)` or `time_s` into a name and units."""
    label = label.strip()
    if match := re.fullmatch(r"([^\[(]*[^\[(\s])\s*[\[(]([^=]+)[\])]", label):
        return match[1], match[2].strip()
    name, _, suffix = label.replace("/", "_").rpartition("_")
    if name and suffix in _SUFFIXES:
        return label[: len(name)], suffix
    return label, None


@lru_cache(4096)
def coordinate_word(name: str) -> str | None:
    """The usual coordinate name that `name` spells: `x` for `xGrid`, `time` for `_coord_time`."""
    name = _COMPASS.get(name.lower().removesuffix("_stag"), name)
    words = re.findall(r"[^\W_]+", split_units(name)[0].lower())
    word = "".join(w for w in words if w not in _FILLERS)
    stems = [word, *(word.removesuffix(f) for f in _FILLERS), re.sub("^sim(?=time)", "", word)]
    return next((stem for stem in stems if stem in _TIME or stem in _SPACE), None)


@lru_cache(4096)
def step_word(name: str) -> str | None:
    """The coordinate whose step a scalar such as `dx`, `delta_t` or `fps` gives."""
    if match := _STEP.fullmatch(squeezed(name)):
        return match[1] or match[2] or "t"
    return "t" if squeezed(name) in RATES else "x" if squeezed(name) in SPACINGS else None


def preference(name: str) -> int:
    """Lower for the more usual coordinate names."""
    word = coordinate_word(name)
    usual = _TIME + _SPACE
    return usual.index(word) if word else len(usual)


def role_of(name: str | None, units: str | None = None) -> Role | None:
    """Whether a coordinate is a time or a position, if its units or its name tell."""
    if units and is_time_unit(units):
        return "time"
    word = coordinate_word(name or "")
    if word is None:
        return None
    return "time" if word in _TIME else "space"


def axis_role(name: str | None, units: str | None = None) -> Role | None:
    """The role of something that is known to be an axis, which weaker signs can settle."""
    if role := role_of(name := (name or "").rpartition("/")[2], units):
        return role
    if re.fullmatch(r"[kcmuµμn]?m|(kilo)?met(er|re)s?|ft|degrees?_(east|north)", units or ""):
        return "space"
    word = squeezed(name)
    return next((r for r, words in _LISTS.items() if re.fullmatch(f"({words})s?(id)?", word)), None)


def are_runs(paths: Sequence[str]) -> bool:
    """Whether the word before the number calls them runs, as in `case3` and `members/3`."""
    words = re.findall(r"[^\W\d_]+", os.path.commonprefix(paths))  # noqa: RUF071
    return bool(words) and axis_role(words[-1]) == "run"


def coordinate_role(variable: Variable) -> Role | None:
    """Whether a variable is a time or a position by its type, its name or its declaration."""
    if variable.dtype.kind in "Mm" or " since " in (variable.units or "").lower():
        return "time"
    if variable.role:
        return None if variable.role == "value" else variable.role
    named = coordinate_word(variable.base_name)
    return role_of(variable.base_name, variable.units) if named else None
