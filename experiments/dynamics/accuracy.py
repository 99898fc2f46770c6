"""Each benchmark at one dimension, beside its baseline."""

import jax

from experiments._measure import duration, timed
from experiments._report import table
from experiments.dynamics.baselines import baseline
from experiments.dynamics.cases import BEATING, HUMP, INFLOW, LEARNT, WATER, WIND, Case, number

ROWS = (
    (HUMP, 5),
    (HUMP, 10),
    (INFLOW, 10),
    (WIND, 5),
    (WATER, 13),
    (BEATING, 6),
    (LEARNT["beating"], 6),
    (LEARNT["hump"], 10),
    (LEARNT["wind"], 5),
)
HEADER = (
    "case",
    "dimension",
    "jtr",
    "baseline",
    "baseline at dimension 20",
    "training: modes",
    "training: dynamics",
    "residual over true error",
    "first fit",
    "warm fit",
)


def row(case: Case, dimension: int) -> list[object]:
    theirs = [number(baseline(case, size)) for size in (dimension, 20)]
    jax.clear_caches()
    (first, model), (warm, _) = (timed(lambda: case.fit(dimension)) for _ in range(2))
    case.models[dimension], solution = model, case.solve(model)
    found = model.decode(solution.states)
    ratio = solution.residual.max() / model._errors(found, case.truth).max()
    parts = number(model.mode_error), number(model.dynamics_error)
    cells = [case.title, dimension, number(case.error(found)), *theirs, *parts, f"{ratio:.1f}"]
    print(*cells, first, warm, flush=True)
    return [*cells, duration(first), duration(warm)]


def run() -> str:
    cached = jax.config.jax_enable_compilation_cache
    jax.config.update("jax_enable_compilation_cache", False)
    rows = [row(*own) for own in ROWS]
    jax.config.update("jax_enable_compilation_cache", cached)
    plain = BEATING.fit(6, correct=False)
    uncorrected = BEATING.error(plain.decode(BEATING.solve(plain).states))
    return f"""## Reduced equations

`python -m experiments.dynamics` measures this section in float64, on the \
[benchmarks](dynamics.md#benchmarks), with default settings and only the dimension given. Errors \
are relative, on the test run. The baseline for a projection is POD-Galerkin. For inference it \
is the `opinf` package on POD modes: the best on the test run of linear and quadratic models \
with seven penalties. The residual and the true error are each the largest over time. A first \
fit includes compilation.

{table(HEADER, rows)}

The beating wave is tested on its training run, as in the published work, and its projection has \
a [fitted correction](dynamics.md#corrections). Without that, its error is \
{number(uncorrected)}. The inferred wind is trained on six random winds, given as inputs.

The stored notebooks of LLNL/NM-ROM give 5.0e-3 for an autoencoder on the hump at dimension 5, \
and 4.0e-3 at 10. Their hump is integrated by backward Euler, so it is a little smoother than \
this one. Those of Yu-Shuai-PU/SROpInf give 6.1e-2 for a projection of the beating wave at \
dimension 6, and 2.2e-2 for inference from exact rates. They use another time stepper."""
