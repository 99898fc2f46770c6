"""Numbers as people, spreadsheets and Fortran write them."""

import re
from collections.abc import Iterable

from jtr._read._reading import ReadError

SPREADSHEET_ERROR = r"#(?:N/A|NV\b|[A-Z]+(?:/0)?[!?])"
MISSING = re.compile(
    rf"|[-+]?nan(?:\(\w*\))?|na|n/a|{SPREADSHEET_ERROR}|<na>|null|none|missing"
    r"|[-\u2013\u2014?.]|--|\*+|-?1\.#(?:ind|qnan)0*",
    re.IGNORECASE,
)
_INFINITE = re.compile(r"[-+]?inf(?:inity)?", re.IGNORECASE)
_GROUP_MARKS = "'\u2019\xa0\u202f\u2009"


def _real(decimal: str, grouping: str) -> str:
    point = re.escape(decimal)
    return (
        rf"(?:[0-9]+(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eEdDqQ][-+]?[0-9]+)?"
        rf"|[0-9]*{point}[0-9]+[-+][0-9]{{3}}"  # Fortran drops the E before three digits.
        rf"|[1-9][0-9]{{0,2}}(?:[{grouping}{_GROUP_MARKS}][0-9]{{3}})+(?:{point}[0-9]*)?"
    )


_REAL = {
    ".": re.compile(rf"[-+]?(?:{_real('.', ',')})"),
    ",": re.compile(rf"[-+]?(?:{_real(',', '.')})"),
}
_PLAIN = r"(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|nan|inf)"
_COMPLEX = re.compile(rf"\(?([-+]?{_PLAIN}(?:\+-|[-+])|[-+])?{_PLAIN}[ij]\)?")
_UNGROUP = {
    ".": str.maketrans("dDqQ", "eeee", "," + _GROUP_MARKS),
    ",": str.maketrans("dDqQ,", "eeee.", "." + _GROUP_MARKS),
}
_BARE_EXPONENT = re.compile(r"(?<=[0-9])(?=[-+][0-9]{3}$)")


def is_number(cell: str) -> bool:
    """Whether `cell` is a number with one decimal mark or the other."""
    return bool(
        _REAL["."].fullmatch(cell)
        or _REAL[","].fullmatch(cell)
        or _INFINITE.fullmatch(cell)
        or _COMPLEX.fullmatch(cell)
    )


def is_value(cell: str) -> bool:
    """Whether `cell` is a number or marks a missing one."""
    return is_number(cell) or bool(MISSING.fullmatch(cell))


def to_number(cell: str, decimal: str = ".") -> float | complex | None:
    """The value of `cell`: NaN if it is missing, and None if it is not a number."""
    if _REAL[decimal].fullmatch(cell):
        return float(_BARE_EXPONENT.sub("e", cell.translate(_UNGROUP[decimal])))
    if MISSING.fullmatch(cell):
        return float("nan")
    if _INFINITE.fullmatch(cell):
        return float(cell)
    if _COMPLEX.fullmatch(cell):
        return complex(cell.strip("()")[:-1].replace("+-", "-") + "j")
    return None


def find_decimal(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """The decimal mark of numbered cells, from the first that can be read in one way only."""
    doubtful: dict[str, tuple[int, str]] = {}
    whole_numbers = False
    for line, cell in cells:
        point, comma = (bool(_REAL[mark].fullmatch(cell)) for mark in ".,")
        if point != comma:
            return "." if point else ","
        marks = [mark for mark in ".," if mark in cell]
        if point and marks:
            doubtful.setdefault(marks[0], (line, cell))
        elif point:
            whole_numbers = True
    # Every mark is followed by three digits, so it may separate thousands.
    if not doubtful or (list(doubtful) == ["."] and not (delimiter == ";" and whole_numbers)):
        return "."
    if list(doubtful) == [","] and delimiter == ";" and not whole_numbers:
        return ","
    line, cell = doubtful.get(",") or doubtful["."]
    raise ReadError(
        f"line {line}: the mark in {cell!r} may be a decimal mark or separate thousands; "
        "choose decimal='.' or decimal=','"
    )


def check_last_number(column: list[str], line: int) -> None:
    """Refuse a file without a final line end if its last number is cut short.

    That can be seen only where all the numbers above it have one layout.
    """
    if not is_number(column[-1]):
        return
    *layouts, last = (re.sub(r"\d", "0", re.sub(r"^[-+]?\d*|[-+]", "", cell)) for cell in column)
    if (
        len(layouts) >= 3
        and len(set(layouts)) == 1
        and layouts[0].startswith(last)
        and (last != layouts[0])
    ):
        raise ReadError(
            f"the file seems truncated: line {line} stops at {column[-1]!r}, shorter than the "
            "numbers above it; if it is whole, end the line"
        )
