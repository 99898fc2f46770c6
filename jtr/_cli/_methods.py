"""The ways to fit, and the options of each."""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jtr._cli._arguments import UsageError, fraction, ranks
from jtr._discovery import decompose
from jtr._motions import Affine, Flow, Radial
from jtr._operators import Lagrange, Roll, Spectral, Upwind
from jtr._read import Snapshots, grid_coordinates, read_array
from jtr._reversal import reversed_pod, transport_reversal
from jtr._reversal._pivot_rules import PIVOT_RULES
from jtr._search import Penalty
from jtr.plot._view import Model, distinct_times

DEFAULT_RANK = 4
_ITERATIONS, _ITERATIONS_FOR_TOL = 15, 100
BOUNDARIES = "auto", "periodic", "open", "wall"
MOTIONS = "translation", "affine", "flow", "radial", "auto"
_OPERATORS = {"roll": Roll, "upwind": Upwind, "lagrange": Lagrange, "spectral": Spectral}


def add_method_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("fitting").add_argument
    add(
        "-m",
        "--method",
        choices=METHODS,
        default="decompose",
        help="decompose finds frames, paths and ranks (default); greedy is the paper's transport "
        "reversal; reversed-pod is one frame by the paper's section 3",
    )
    add(
        "-r",
        "--rank",
        "--iterations",
        type=ranks,
        metavar="N",
        help=f"the modes in all frames (default: {DEFAULT_RANK}), or in each, as 4,2, or auto to "
        "stop where the rest looks like noise or hardly falls; for greedy, the most "
        f"iterations (default: {_ITERATIONS}, or {_ITERATIONS_FOR_TOL} with --tol)",
    )
    about = "the relative error to reach, such as 0.01; --rank is then the most to use"
    add("--tol", type=fraction, metavar="ERROR", help=about)
    about = "decompose: set aside spikes, stuck sensors and lost snapshots"
    add("--robust", action="store_true", help=about)
    add("--boundary", choices=BOUNDARIES, help="decompose: whether waves wrap, leave or reflect")
    about = "decompose: how frames move (default: translation); auto chooses for each frame"
    add("--motion", choices=MOTIONS, help=about)
    add("--shifts", metavar="FILE", help="a .npy file of known shifts in cells, a row a frame")
    add("--refine-shifts", action="store_true", help="decompose: take --shifts only as a start")
    add("--operator", choices=_OPERATORS, help="greedy, reversed-pod: the kind of shift")
    add(
        "--penalty",
        type=int,
        choices=[1, 2],
        help="greedy, reversed-pod: 1 favours small steps along a path, 2 a steady speed",
    )
    add("--pivot-rule", choices=PIVOT_RULES, help="greedy: how to choose each pivot")
    add("--no-cutoffs", action="store_true", help="greedy: keep every entry of a shifted pivot")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar (default: on a terminal)",
    )


def check_method(args: argparse.Namespace) -> None:
    """Refuse an option that the method would ignore."""
    for option in sorted({name for method in METHODS.values() for name in method.options}):
        if getattr(args, option) and option not in METHODS[args.method].options:
            takers = " or ".join(name for name, m in METHODS.items() if option in m.options)
            raise UsageError(f"--{option.replace('_', '-')} goes only with --method {takers}")
    if args.method != "decompose" and isinstance(args.rank, tuple):
        raise UsageError("a rank for each frame goes only with --method decompose")
    if args.method != "decompose" and args.rank == "auto":
        raise UsageError("--rank auto goes only with --method decompose")
    if args.refine_shifts and not args.shifts:
        raise UsageError("--refine-shifts needs --shifts to start from")
    if args.shifts and args.motion not in (None, "translation"):
        raise UsageError(
            f"--shifts gives the paths of translations, so --motion {args.motion} cannot go with it"
        )
    if args.shifts and args.penalty:
        raise UsageError("--shifts replaces the search, so --penalty cannot go with it")


def motion_options(name: str | None, data: Snapshots) -> dict[str, Any]:
    """The keywords for a `--motion`. The cells' widths count if all axes have the same units."""
    axes = grid_coordinates(data)
    comparable = all(x is not None for x in axes) and len(set(data.x_units)) <= 1
    spacing = [abs(data.displacement(1, a)) for a in range(len(axes))] if comparable else None
    options: dict[str | None, Any] = {
        "affine": {"motion": Affine(spacing=spacing)},
        "flow": {"motion": Flow()},
        "radial": {"motion": Radial(spacing=spacing)},
        "auto": {"motion": "auto", "spacing": spacing},
    }
    return options.get(name, {})


def _default_rank(data: Snapshots) -> int:
    count = data.values.shape[-1]
    return min(DEFAULT_RANK, count, data.values.size // count)


def _known_shifts(path: str, data: Snapshots) -> np.ndarray:
    """(frames, M), or (frames, M, D) on a grid of D > 1 dimensions."""
    shifts, count = read_array(path), data.values.shape[-1]
    dimensions = data.values.ndim - 1 - data.fields
    path_shape = (count,) if dimensions == 1 else (count, dimensions)
    if shifts.shape == path_shape:
        return shifts[None]
    if shifts.shape[1:] == path_shape:
        return shifts
    if dimensions == 1 and shifts.ndim == 2 and len(shifts) == count:
        return shifts.T
    raise ValueError(
        f"{path}: each frame needs shifts of shape {path_shape}, but it holds {shifts.shape}"
    )


def _decompose(data: Snapshots, args: argparse.Namespace) -> Model:
    shifts = _known_shifts(args.shifts, data) if args.shifts else None
    least = 1 if shifts is None else len(shifts)
    rank = args.rank or (None if args.tol else max(_default_rank(data), least))
    return decompose(
        data.values,
        None if rank == "auto" else rank,
        tol=args.tol,
        shifts=shifts,
        refine_shifts=args.refine_shifts,
        boundary=args.boundary or "auto",
        fields=data.fields,
        mask=data.mask,
        progress=args.progress,
        times=distinct_times(data),
        robust=args.robust,
        **motion_options(args.motion, data),
    )


def _search_options(data: Snapshots, args: argparse.Namespace) -> dict[str, Any]:
    """The keywords that the paper's methods share, once the data is known to suit them."""
    obstacles = {
        "several fields": data.fields,
        "a grid of several dimensions": data.values.ndim > 2,
        "missing values": data.mask is not None,
    }
    for obstacle, present in obstacles.items():
        if present:
            raise ValueError(f"the data has {obstacle}, which only --method decompose can fit")
    operator = {"operator": _OPERATORS[args.operator]()} if args.operator else {}
    return {"penalty": Penalty(order=args.penalty) if args.penalty else None, **operator}


def _greedy(data: Snapshots, args: argparse.Namespace) -> Model:
    if np.iscomplexobj(data.values) and not args.no_cutoffs:
        raise ValueError("cut-offs need real data; add --no-cutoffs, or choose a --part")
    return transport_reversal(
        data.values,
        args.rank or (_ITERATIONS_FOR_TOL if args.tol else _ITERATIONS),
        tol=args.tol,
        cutoffs=not args.no_cutoffs,
        progress=args.progress,
        **({"pivot_rule": args.pivot_rule} if args.pivot_rule else {}),
        **_search_options(data, args),
    )


def _reversed_pod(data: Snapshots, args: argparse.Namespace) -> Model:
    options = _search_options(data, args)
    if args.shifts:
        options["shifts"], *others = _known_shifts(args.shifts, data)
        if others:
            raise ValueError(f"{args.shifts}: reversed-pod takes one path, not {1 + len(others)}")
    return reversed_pod(data.values, args.rank or _default_rank(data), **options)


class Method(NamedTuple):
    fit: Callable[[Snapshots, argparse.Namespace], Model]
    options: tuple[str, ...]


METHODS = {
    "decompose": Method(
        _decompose, ("tol", "boundary", "shifts", "refine_shifts", "robust", "motion")
    ),
    "greedy": Method(_greedy, ("tol", "operator", "penalty", "pivot_rule", "no_cutoffs")),
    "reversed-pod": Method(_reversed_pod, ("operator", "penalty", "shifts")),
}
