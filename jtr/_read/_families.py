"""Arrays in one file whose paths differ only in a number, such as `step10/u` and `step20/u`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jtr._read._names import axis_role, coordinate_role, role_of
from jtr._read._numbering import in_order, template
from jtr._read._reading import Reading
from jtr._read._variable import Variable, ancestors


@dataclass(frozen=True, eq=False)
class Family:
    """The members, in the order of their numbers, and the part of their paths that varies."""

    name: str  # With "*" for the number.
    members: list[Variable]
    depth: int

    @property
    def labels(self) -> list[str]:
        return [member.name.split("/")[self.depth] for member in self.members]

    @property
    def homes(self) -> list[str]:
        """Each member's path as far as its number."""
        return ["/".join(member.name.split("/")[: self.depth + 1]) for member in self.members]


def gather(
    variables: Sequence[Variable], reading: Reading
) -> tuple[list[Variable], dict[str, Family]]:
    """The variables to choose the data from, with one for each family, and the families.

    A family of steps takes the place of its members. Any other is read only if it is named.
    """
    families = {family.name: family for family in _families(variables)}
    if not families:
        return list(variables), families
    times = [v for v in variables if coordinate_role(v) == "time" and v.base_name != "T"]
    instants = {v.parent: v for v in reversed(times) if v.size == 1}
    lengths = {v.size for v in times if v.long_axes == 1}
    members = {member for family in families.values() for member in family.members}
    cells = {v.size for v in variables if v.long_axes == 1 and coordinate_role(v) == "space"}
    alone = not any(v.long_axes > 1 and not v.auxiliary for v in set(variables) - members)
    evidence = {f: _evidence(f, instants, lengths, cells, reading) for f in families.values()}
    taken: set[Variable] = set()
    wholes = []
    for family in sorted(evidence, key=lambda f: (-evidence[f], -len(f.members))):
        first = family.members[0]
        steps = evidence[family] > (not alone) and taken.isdisjoint(family.members)
        taken.update(family.members if steps else ())
        hidden = not steps or all(member.auxiliary for member in family.members)
        hidden |= first.long_axes == 1 and coordinate_role(first) is not None
        shape = (len(family.members), *first.shape)
        whole = replace(first, name=family.name, shape=shape, dimensions=None)
        wholes.append(replace(whole, auxiliary=hidden, preferred=False))
    singles = [replace(v, auxiliary=True) if v in taken else v for v in variables]
    return [*wholes, *singles], families


def surroundings(
    family: Family, variables: Sequence[Variable]
) -> tuple[list[list[Variable]], list[Variable]]:
    """The variables that belong to each member alone, and those that all members share."""
    homes, labels = family.homes, family.labels
    own: dict[str, list[Variable]] = {home: [] for home in homes}
    numbers = {_digits(label): home for label, home in zip(labels, homes, strict=True)}
    scales = {name for member in family.members for names in member.scales for name in names}
    shared = []
    for variable in variables:
        if home := next((path for path in ancestors(variable.name) if path in own), None):
            own[home].append(variable)
        elif (
            template(variable.name) == variable.name
            or variable.name in scales
            or (
                variable.parent in ancestors(homes[0])
                and not template(variable.base_name).count("*")
            )
        ):
            shared.append(variable)
        elif role_of(word := template(variable.name).replace("*", "").strip("_-/").split("/")[-1]):
            home = numbers.get(_digits(variable.base_name))  # Such as t_10 beside u_10.
            if home and word != "T":
                own[home].append(replace(variable, name=f"{home}/{word}"))
            elif not variable.is_attribute:
                shared.append(variable)
    # A grid may be written with the first step only.
    later = {v.name.removeprefix(homes[1]) for v in own[homes[1]]}
    once = [v for v in own[homes[0]] if v.long_axes and v.name.removeprefix(homes[0]) not in later]
    shared += [replace(v, name=v.base_name) for v in once if coordinate_role(v) == "space"]
    return list(own.values()), shared


def _digits(name: str) -> str:
    return "".join(c for c in name if c.isdigit() or c == ".").lstrip("0")


def _families(variables: Sequence[Variable]) -> Iterator[Family]:
    groups = defaultdict(list)
    for variable in variables:
        parts = variable.name.split("/") if variable.long_axes and not variable.is_attribute else []
        for depth, part in enumerate(parts):
            if (pattern := template(part)) != part:
                name = "/".join([*parts[:depth], pattern, *parts[depth + 1 :]])
                groups[name, depth].append(variable)
    for (name, depth), members in groups.items():
        if len(members) > 1:
            order = in_order([member.name.split("/")[depth] for member in members])
            yield Family(name, [members[index] for index in order], depth)


def _evidence(
    family: Family,
    instants: dict[str, Variable],
    lengths: set[int],
    cells: set[int],
    reading: Reading,
) -> int:
    """How surely the members are steps: 3 by their own times, 2 by their names, 1 by shape."""
    first, count = family.members[0], len(family.members)
    roles = [axis_role(name) for name in first.dimensions or ()]
    words = [axis_role(part.replace("*", "")) for part in family.name.split("/")]
    word = words[family.depth] or (words[family.depth - 1] if family.depth else None)
    timed = any(r == "time" and n > 1 for r, n in zip(roles, first.shape, strict=False))
    spatial = set(roles) == {"space"} or (len(cells) > 1 and set(first.shape) - {1} == cells)
    if (
        (word == "run" and first.long_axes > 1 and not (spatial and instants))
        or first.preferred
        or timed
        or (first.long_axes > 1 and (lengths - {count}) & set(first.shape))
    ):
        return 0
    nearest = [
        next((instants[path] for path in ancestors(member.name) if path in instants), None)
        for member in family.members[:2]
    ]
    if len({np.ravel(v.load(reading, keep=False))[0] for v in nearest if v}) > 1:
        return 3
    if reading.one_snapshot or (len({member.shape for member in family.members}) > 1 and not word):
        return 0
    if word in ("time", "sequence") or count in lengths - set(first.shape):
        return 2
    numbered = family.name.split("/")[family.depth] == "*"
    return int(count > 2 and (first.long_axes == 1 or numbered or spatial))
