"""Numbered groups or folders that each hold a whole run, such as `run0/u` and `run1/u`."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jtr._read._axes._join import as_part, difference, join
from jtr._read._names import are_runs, axis_role, coordinate_role, step_word
from jtr._read._numbering import in_order, template
from jtr._read._reading import ReadError, Reading
from jtr._read._variable import Axis, Block, Variable, ancestors


def numbered_homes(names: Sequence[str]) -> list[str]:
    """The groups, in order, if the arrays lie in several that differ only in their numbers."""
    for paths in zip(*(ancestors(name)[::-1] for name in names), strict=False):
        if len(homes := list(set(paths))) > 1:
            # Arrays such as u1 and u2 may be the components of one run.
            whole = are_runs(homes) or set(homes).isdisjoint(names)
            alike = len(set(map(template, homes))) == 1
            return [homes[index] for index in in_order(homes)] if whole and alike else []
    return []


def split_by_home(variables: Sequence[Variable], homes: Sequence[str]) -> list[list[Variable]]:
    """For each group, its own variables and those that are in none of the groups."""
    known, found = set(homes), defaultdict(list)
    for variable in variables:
        found[next((p for p in ancestors(variable.name) if p in known), None)].append(variable)
    return [found[home] + found[None] for home in homes]


def join_homes(
    blocks: Sequence[Block], homes: Sequence[str], found: Sequence[Variable], reading: Reading
) -> Block:
    """The groups' data as runs. If they are not called runs, their times tell what they are."""
    first = blocks[0]
    if not are_runs(homes):
        parts = [as_part(block, Axis()) for block in blocks]
        if any(part.axes[-1].values is None for part in parts):
            raise ReadError("they have no times")
        first = join(parts, homes, None, reading, "groups")
        if first.axes[0].role != "run":
            reading.note(f"Joined the groups {homes[0]!r} to {homes[-1]!r} along time.")
            return first
    else:
        for block, home in zip(blocks, homes, strict=True):
            if unlike := difference(first, block, len(first.axes)):
                raise ReadError(f"{home} differs from {homes[0]} in its {unlike}; run=0 reads one")
        values = np.stack([block.values for block in blocks], axis=1)
        first = replace(first, values=values, axes=(Axis(role="run"), *first.axes))
    return replace(first, axes=(_parameter(homes, found, reading), *first.axes[1:]))


def join_folders(parts: Sequence[Block], labels: Sequence[str], reading: Reading) -> Block | None:
    """The runs, if each of several folders has the same series of files."""
    folders: dict[str, dict[str, Block]] = defaultdict(dict)
    for part, label in zip(parts, labels, strict=True):
        folder, _, name = label.partition("/")
        folders[folder][name] = part
    homes, series = list(folders), list(folders.values())
    word = template(homes[0]).replace("*", "").strip("_-")
    alike = len(homes) > 1 and all(len(s) > 1 and s.keys() == series[0].keys() for s in series)
    if not (alike and word and axis_role(word) in (None, "run")):
        return None
    trial = replace(reading, notes=list(reading.notes))
    blocks = [join(list(files.values()), list(files), None, trial) for files in series]
    starts = {None if (t := block.axes[-1].values) is None else t.min() for block in blocks}
    if len(starts) > 1 or (starts == {None} and not are_runs(homes)):
        return None
    reading.notes = trial.notes
    return join_homes(blocks, homes, [], reading)


def _parameter(homes: Sequence[str], found: Sequence[Variable], reading: Reading) -> Axis:
    """The runs' coordinate, if just one number of the groups differs from run to run."""
    numbers: dict[str, dict[str, float]] = defaultdict(dict)
    for v in found:
        if v.size == 1 and v.dtype.kind in "iuf" and v.parent in homes and not coordinate_role(v):
            numbers[v.base_name][v.parent] = v.load(reading).item()
    varying = [k for k, n in numbers.items() if len(n) == len(homes) and len(set(n.values())) > 1]
    if len(varying) != 1 or step_word(varying[0]):
        return Axis(role="run")
    reading.note(f"Took {varying[0]!r} as the parameter of the runs.")
    return Axis(varying[0], np.array([numbers[varying[0]][h] for h in homes], float), role="run")
