"""Which of a file's variables may describe an array, and which belong to another run."""

import re
from collections.abc import Sequence
from dataclasses import replace

from jtr._read._names import coordinate_role, preference, role_of
from jtr._read._numbering import template
from jtr._read._variable import Variable, ancestors


def beside(
    chosen: Sequence[Variable], variables: Sequence[Variable]
) -> tuple[list[Variable], list[Variable]]:
    """The variables in the data's scope, nearest first, and those of other runs.

    The scope is the data's own group, the groups above it, and any other branch of the file that
    has no data of its own, such as `grid` beside `fields`.
    """
    data = chosen[0]
    line = ancestors(data.name)
    others = [v for v in variables if v not in chosen and v.size and v.dtype.kind != "c"]

    def branch(variable: Variable) -> tuple[int, str]:
        """The steps up to the group shared with the data, and the first group below that."""
        paths = ancestors(variable.parent) if variable.parent else [""]
        depth = next(k for k, path in enumerate(paths) if path in line)
        return line.index(paths[depth]), paths[depth - 1] if depth else ""

    branches = {v: branch(v) for v in others}
    arrays = {v.name for v in variables if not v.is_attribute}
    taken = {branches[v][1] for v in others if _is_rival(v, data)}
    numbered = {template(path) for path in line}
    taken |= {path for _, path in branches.values() if template(path) in numbered}
    taken.discard("")
    occupied = {v.parent for v in others if v.base_name == data.base_name and not v.auxiliary}
    own = {v.size for v in others if v.parent == data.parent and v.long_axes == 1}
    attached = {name for names in data.scales for name in names} | set(data.dimensions or ())
    # In a flat file, u_fine goes with t_fine.
    suffix = re.search(r"(_[^\W_]+|\d+)$", data.base_name)
    near, foreign = [], []
    for variable in others:
        steps, path = branches[variable]
        if variable.is_attribute and variable.parent in arrays - {data.name}:
            continue
        # A group above has the coordinates of its own data, if this group has a vector that fits.
        theirs = steps and variable.parent in occupied and variable.size in own
        if (path in taken or theirs) and variable.name not in attached:
            foreign.append(variable)
            continue
        if suffix and variable.parent == data.parent and variable.name.endswith(suffix[0]):
            word = variable.base_name.removesuffix(suffix[0])
            if variable.long_axes == 1 and not variable.role and (role := role_of(word)):
                variable, steps = replace(variable, role=role), -1
        name = variable.base_name
        near.append(((steps, bool(path), preference(name), name.isupper()), variable))
    return [variable for _, variable in sorted(near, key=lambda pair: pair[0])], foreign


def _is_rival(variable: Variable, data: Variable) -> bool:
    """Whether `variable` looks like the data of a run. A mesh or its list of cells does not."""
    if variable.base_name == data.base_name and not variable.is_attribute:
        return True
    long = sum(n > 4 for n in variable.shape)
    return long == data.long_axes > 1 and not coordinate_role(variable) and not variable.auxiliary
