"""Single numbers that place the data: the time of one snapshot, and steps such as dx and dt."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jtr._read._axes._coordinates import Hints, as_axis
from jtr._read._axes._scope import beside
from jtr._read._names import RATES, SPACINGS, coordinate_role, coordinate_word, squeezed, step_word
from jtr._read._reading import Reading, listing
from jtr._read._variable import Axis, Block, Step, Variable

# With one of these beside it, dt is the solver's step and not the time between snapshots.
_STRIDE = re.compile(
    r"(n|i)?(save|out|output|write|plot|dump|snap|snapshot|print)(every|interval|freq.*|stride)"
    r"|[ni](save|out|plot|dump|skip)|stride|skip|every|stepsper.*"
)
_SAVED = re.compile("out|save|snap|write")


def find_instant(near: Sequence[Variable], hints: Hints, reading: Reading) -> Axis:
    """The time of an array that holds one snapshot."""
    scalars = [v for v in near if v.size == 1]
    if hints.t and not step_word(hints.t):
        times = [v for v in scalars if f"/{v.name}".endswith(f"/{hints.t.strip('/')}")][:1]
    else:
        times = [v for v in scalars if coordinate_role(v) == "time" and v.base_name != "T"]
        # A variable is more deliberate than an attribute, which may tell when the file was made.
        times.sort(
            key=lambda v: (
                not (v.role == "time" and not v.is_attribute),
                v.is_attribute and v.dtype.kind == "M",
                coordinate_word(v.base_name) is None,
            )
        )
    if not times:
        return Axis()
    time = times[0]
    if others := {v.base_name for v in times} - {time.base_name}:
        choices = listing(f"t={name!r}" for name in sorted(others))
        reading.note(f"Took the time from {time.base_name!r}; the files also offer {choices}.")
    elif time.is_attribute:
        reading.note(f"Took the time from the attribute {time.base_name!r}.")
    return as_axis(time, time.load(reading), reading, "time")


def find_times(
    steps: Sequence[Variable], shared: Sequence[Variable], hints: Hints, reading: Reading
) -> Axis | None:
    """The vector that has a time for each of a file's steps."""
    for variable in beside(steps[:1], shared)[0]:
        named = variable.base_name == hints.t if hints.t else coordinate_role(variable) == "time"
        if named and variable.long_axes == 1 and variable.size == len(steps):
            axis = as_axis(variable, variable.load(reading), reading, "time")
            return None if axis.values is None else replace(axis, name=hints.t or axis.name)
    return None


def find_steps(near: Sequence[Variable], hints: Hints, reading: Reading) -> tuple[Step, ...]:
    """For each of x, y, z and t, the scalar that gives its step."""
    scalars = [v for v in near if v.size == 1 and v.dtype.kind in "iufm"]
    named = dict(zip(hints.x, "xyz", strict=False)) | {hints.t: "t"}
    scalars.sort(key=lambda v: (v.base_name not in named, not _SAVED.search(v.base_name)))
    steps: dict[str, Step] = {}
    for variable in scalars:
        name = variable.base_name
        word = named.get(name) or step_word(name)
        if word is None or word in steps or (coordinate_role(variable) and not step_word(name)):
            continue
        stated = as_axis(variable, variable.load(reading), reading)
        if stated.values is None or not stated.values[0]:
            continue
        step = Step(word, name, float(stated.values[0]), stated.units)
        if squeezed(name) in RATES:
            per_second = {"kHz": 1e3, "MHz": 1e6, "GHz": 1e9}.get(step.units or "", 1)
            step = replace(step, size=1 / (step.size * per_second), units="s")
        strides = [v for v in scalars if _STRIDE.fullmatch(squeezed(v.base_name))]
        strides = [v for v in strides if v.load(reading, keep=False).item() != 1]
        if word == "t" and strides and name not in named and not _SAVED.search(name):
            step = replace(step, doubt=f"{strides[0].name!r} suggests several steps between them")
        steps[word] = step
    return tuple(steps.values())


def apply_steps(block: Block, hints: Hints, reading: Reading) -> Block:
    """Give coordinates to the axes of oriented data that have only a step."""
    axes, shape = list(block.axes), block.values.shape[1:]
    steps = {step.word: step for step in block.steps}
    names = {word: step.name for word, step in steps.items()}
    time = next((i for i, axis in enumerate(axes) if axis.role == "time"), None)
    # A recorder lists its samples first, so the convention that time comes last does not hold.
    recorded = squeezed(names.get("t", "")) in set(RATES) - {"fps", "framerate"}
    doubtful = (recorded and hints.snapshot_axis is None) or hints.shift_axis is not None
    if time is None and doubtful and not any(axis.role for axis in axes) and steps:
        unused = listing(map(repr, names.values()))
        reading.note(f"Did not use {unused}, as nothing tells which axis is time.")
        return block
    if time is None:
        time = 0 if axes[-1].role == "space" else len(axes) - 1
    space = [index for index in range(len(axes)) if index != time]
    words = [coordinate_word(axes[index].name or "") for index in space]
    if not set(words) <= set("xyz"):
        given = sorted(set(steps) - {"t"})
        words = list(given) if len(given) == len(space) else []
    if steps.keys() - {"t"} == {"x"} and squeezed(names["x"]) in SPACINGS:
        words = words or list("xyz"[: len(space)])
        steps |= dict.fromkeys(filter(None, words), steps["x"])
    places = dict(zip(words, space, strict=False)) | {"t": time}
    for word, step in steps.items():
        index = places.get(word)
        if index is None and any(axes[i].values is None for i in space):
            reading.note(f"Did not use {step.name!r}, as it is unclear which axis it is for.")
        if index is None or axes[index].values is not None:
            continue
        if step.doubt and step.name != hints.t:
            reading.note(
                f"Did not use {step.name!r} as the time between snapshots, since {step.doubt}; "
                f"t={step.name!r} uses it."
            )
            continue
        cells = np.array(axes[index].kept or range(shape[index]))
        axes[index] = Axis(word, step.size * cells, step.units, "time" if word == "t" else "space")
        what = "the snapshots" if index == len(axes) - 1 else f"grid axis {index}"
        reading.note(f"Took {step.name!r} as the step of {what}, which is {step.size:g}.")
    return replace(block, axes=tuple(axes))
