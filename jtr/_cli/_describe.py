"""Reports on data and on models."""

import math
import os
import re
from typing import Any

import numpy as np

from jtr._cli._output import Report, counted, table
from jtr._model import Decomposition
from jtr._model._summary import reflections_in_words
from jtr._read import Snapshots, grid_coordinates
from jtr.plot._motions import motion_facts, motion_lines
from jtr.plot._view import View

_MOST_ROWS = 12


def base_names(files: list[str]) -> list[str]:
    return [os.path.basename(os.path.abspath(file)) for file in files]


def source_name(files: list[str]) -> str:
    return base_names(files)[0] + f" and {len(files) - 1} more" * (len(files) > 1)


def describe_data(data: Snapshots, name: str, values_known: bool = True) -> Report:
    shape = data.values.shape
    grid = shape[data.fields : -1]
    units = data.units or (None,) * len(data.names)
    fields = [n + f" [{u}]" * bool(u) for n, u in zip(data.names, units, strict=False)]
    rows = [("fields" if data.fields else "variable", ", ".join(fields))] if fields else []
    blank = (None,) * len(grid)
    names = (*(data.x_names or blank), data.t_name), (*(data.x_units or blank), data.t_units)
    axes = []
    for k, (values, label, unit) in enumerate(
        zip((*grid_coordinates(data), data.t), *names, strict=True)
    ):
        ends = None if values is None else [float(values[0]), float(values[-1])]
        axes.append({"name": label, "units": unit, "length": shape[data.fields + k], "range": ends})
        if ends:
            label = label or ("t" if k == len(grid) else "x" if len(grid) == 1 else f"axis {k}")
            span = " to ".join(f"{end:.{6 if abs(end) < 1e6 else 12}g}" for end in ends)
            rows.append(
                ("snapshots" if k == len(grid) else "grid", f"{label} from {span} {unit or ''}")
            )
    facts: dict[str, Any] = {
        "source": name,
        "shape": shape,
        "names": data.names,
        "units": data.units,
        "fields": data.fields,
        "grid": axes[:-1],
        "snapshots": axes[-1],
        "along_time": data.along_time,
        "notes": data.notes,
    }
    if values_known:
        facts |= {"complex": np.iscomplexobj(data.values), "missing": np.isnan(data.values).sum()}
        rows += [("note", note) for note in data.notes]
    head = f"{name}: {counted(shape[-1], 'snapshot')} on {' x '.join(map(str, grid))} cells"
    return Report({"data": facts}, [head, *(table(rows, "<<") if rows else [])])


def describe_model(view: View, warned: bool = False) -> Report:
    """If the fit has just `warned` of doubtful frames, those sentences are not printed again."""
    model = view.model
    facts: dict[str, Any] = {
        "kind": "transport_reversal" if view.greedy else "decomposition",
        "shape": view.shape,
        "operator": type(model.operator).__name__,
        "boundary": getattr(model, "boundary", "periodic"),
        "rank": view.rank,
        "error": view.error,
        "stored_values": model.stored_values,
        "speed_units": view.speed_units,
    }
    parts = [
        {
            "speed": view.speeds[k],
            "cells_per_snapshot": view.slopes[k],
            "energy_share": view.shares[k],
            "erratic": view.verdicts[k] == "erratic",
        }
        for k in range(view.count)
    ]
    notes: list[str] = []
    if isinstance(model, Decomposition):
        head = f"{counted(view.count, 'frame')} of total rank {view.rank}"
        column, own = "rank", [str(rank) for rank in model.ranks]
        facts["frames"] = [
            {"rank": rank, "speed_error": view.speed_errors[f], "verdict": view.verdicts[f]}
            | part
            | motion_facts(view, f)
            for f, (rank, part) in enumerate(zip(model.ranks, parts, strict=True))
        ]
        facts["variation_error"] = float(model.variation_error)
        facts["level"] = None if model.level is None else np.real(model.level).tolist()
        facts["outliers"] = None if model.outliers is None else np.count_nonzero(model.outliers)
        facts["notes"] = notes = [_with_field_names(note, view.data) for note in model.notes]
        notes = notes[len(model._doubts()) * warned :]
        if model.level is not None:
            levels = ", ".join(f"{level:.7g}" for level in np.ravel(model.level))
            notes = [f"The frames stand on a level of {levels}.", *notes]
        facts["parities"] = model.parities
        if model.parities is not None:
            notes = [f"Reflections at the walls: {reflections_in_words(model.parities)}.", *notes]
        for f in reversed(range(view.count)):
            if lines := motion_lines(view, f):
                notes = [f"Frame {f}: {lines[0]}", *(f"  {line}" for line in lines[1:]), *notes]
    else:
        head = f"{counted(view.count, 'iteration')}, stopped by {model.stop_reason}"
        errors = np.asarray(model.residuals)[1 : view.count + 1]
        column, own = "error", [f"{error:.2e}" for error in errors]
        facts["stop_reason"] = model.stop_reason
        facts["iterations"] = [{"error": e} | part for e, part in zip(errors, parts, strict=True)]
    rows: list[tuple[str, ...]] = [
        (
            str(k),
            own[k],
            f"{view.shares[k]:.1%}",
            "erratic" if part["erratic"] else view.speed_text(k),
        )
        for k, part in enumerate(parts)
    ]
    if view.greedy and len(rows) > _MOST_ROWS:
        rows[4:-2] = [("...", "", "", "")]
    lines = [f"{head} ({facts['operator']} shifts, {facts['boundary']} boundaries)"]
    rows, align = [(view.noun, column, "energy", "speed"), *rows], ">>><"
    if not view.greedy:
        verdicts = "verdict", *view.verdicts
        rows, align = [(*row, v) for row, v in zip(rows, verdicts, strict=True)], align + "<"
    return Report(facts, lines + table(rows, align) + [f"  {note}" for note in notes])


def _with_field_names(note: str, data: Snapshots) -> str:
    names = dict(enumerate(data.names))
    return re.sub(r"^Field (\d+)", lambda m: f"Field {names.get(int(m[1]), m[1])}", note)


def compare_with_pod(view: View) -> dict[str, Any]:
    return {
        "equal_rank": view.pod(view.rank)._asdict(),
        "equal_storage": view.pod_of_equal_size._asdict(),
    }


def describe_errors(view: View, pod: dict[str, Any] | None) -> Report:
    """The model's size and error, beside those of POD if they are known."""
    ours = {"rank": view.rank, "stored_values": view.model.stored_values, "error": view.error}
    models = {"jtr": ours}
    if pod is not None:
        models |= {"POD, equal rank": pod["equal_rank"], "POD, equal storage": pod["equal_storage"]}
    rows: list[tuple[Any, ...]] = [("", "rank", "stored values", "of the data", "relative error")]
    for name, m in models.items():
        share = m["stored_values"] / math.prod(view.shape)
        rows.append(
            (name, m["rank"], f"{m['stored_values']:,}", f"{share:.1%}", f"{m['error']:.2e}")
        )
    if view.variation_error is not None:
        factor = view.variation_error / view.error
        column = ["of the variation", *(f"{factor * m['error']:.2e}" for m in models.values())]
        rows = [(*row, cell) for row, cell in zip(rows, column, strict=True)]
    lines = table(rows, "<".ljust(len(rows[0]), ">"))
    if pod is not None and pod["equal_storage"]["error"] + 1e-12 < view.error:
        lines.append("  For the same storage, POD is the more accurate here.")
    return Report({"pod": pod}, lines)


def wrote(**files: Any) -> Report:
    files = {role: path for role, path in files.items() if path is not None}
    return Report(
        {"files": files}, ["Wrote " + " and ".join(map(str, files.values()))] if files else []
    )
