"""Time integration by Diffrax, which is imported at the first solve."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jtr._core.compiling import quick_jit
from jtr._core.numerics import epsilon
from jtr._dynamics._decoder import Decoder
from jtr._dynamics._layout import Layout
from jtr._dynamics._trajectory import BLEW_UP, NOT_FINITE, STALLED, SUCCESS

OPTIONS = "solver", "stepsize_controller", "dt0", "max_steps", "adjoint"
_MAX_STEPS = 2**15
_DEFECT_UNIT = 1e8  # so large that the defect has no say in the length of a step
_THREADED = 2**16  # values in one evaluation of the rates, from which threads pay
_GROWTH = 1e3  # of the data's variation or the initial state: larger amplitudes have blown up


class Drive(NamedTuple):
    """All that a solve is given beside its initial state."""

    start: Float[Array, ""]
    elapsed: Float[Array, " M"]  # since the start, at each snapshot
    parameter: Any
    inputs: Float[Array, "I M"] | None


class AbstractDynamics(eqx.Module):
    @abc.abstractmethod
    def rate(
        self, layout: Layout, decoder: Decoder, state: Array, elapsed: Array, drive: Drive
    ) -> tuple[Float[Array, " n"], Float[Array, ""]]:
        """That of the state, and a measure of how fast the error of the snapshot grows."""

    @abc.abstractmethod
    def working_size(self, decoder: Decoder) -> int:
        """About how many values `rate` holds in memory."""

    @abc.abstractmethod
    def facts(self) -> dict[str, str]:
        """For the summary of the model."""


class Stepping(eqx.Module):
    """The default control of the steps.

    Attributes:
        units: a change in each number of the state that changes the snapshot by its variation.
        tolerance: the error allowed in a step, in those units.
        longest: the longest step, so that none jumps over a brief forcing.
        stiff: whether the steps are implicit.
    """

    units: Float[Array, " n"]
    tolerance: Float[Array, ""]
    longest: Float[Array, ""]
    stiff: bool = eqx.field(static=True)


class Integral(NamedTuple):
    states: Float[Array, "M n"]  # NaN from a failure on
    status: Array
    steps: Array
    defect: Float[Array, " M"]  # the integral of the error's rate of growth


def integrate(
    dynamics: AbstractDynamics, layout: Layout, decoder: Decoder, *problem: Any
) -> Integral:
    """XLA takes a look-up in a mode for a pass over all of it, and on a fine grid would share it
    among threads. Waking those takes longer than a small step does.
    """
    small = dynamics.working_size(decoder) < _THREADED
    return (_on_one_thread if small else _on_threads)(dynamics, layout, decoder, *problem)


def _integrate(
    dynamics: AbstractDynamics,
    layout: Layout,
    decoder: Decoder,
    stepping: Stepping,
    state: Float[Array, " n"],
    drive: Drive,
    options: dict[str, Any],
) -> Integral:
    import diffrax

    if len(drive.elapsed) == 1:
        return Integral(state[None], jnp.array(SUCCESS, int), jnp.zeros((), int), 0 * drive.elapsed)
    decoder, rank = decoder.prepared(), decoder.rank
    units, tolerance, longest, span = jax.lax.stop_gradient(
        (stepping.units, stepping.tolerance, stepping.longest, drive.elapsed[-1])
    )
    units = jnp.append(units, jnp.array(_DEFECT_UNIT, units.dtype))
    limit = _GROWTH * jnp.abs(jax.lax.stop_gradient(state[:rank])).max(initial=1)

    def field(t: Any, y: Array, args: tuple) -> Array:
        """The integral of the defect rides along as a last component."""
        dynamics, layout, decoder, drive = args
        now = jnp.asarray(t, y.dtype)
        rate, defect = dynamics.rate(layout, decoder, (y * units)[:-1], now, drive)
        return jnp.append(rate, jax.lax.stop_gradient(defect)) / units

    def too_large(t: Any, y: Array, args: Any, **_: Any) -> Array:
        return jnp.abs(y[:rank]).max(initial=0) > limit

    tolerance = jnp.maximum(tolerance, 10 * epsilon(state.dtype))
    shortest = epsilon(state.dtype) * jnp.minimum(span, longest)
    controller: Any = diffrax.PIDController(
        tolerance / 100, tolerance, dtmin=shortest, dtmax=longest, force_dtmin=False
    )
    if drive.inputs is not None:  # Their slopes jump at the snapshots.
        corners = jax.lax.stop_gradient(drive.elapsed)
        controller = diffrax.ClipStepSizeController(controller, step_ts=corners)
    defaults: dict[str, Any] = {
        "solver": diffrax.Kvaerno5() if stepping.stiff else diffrax.Tsit5(),
        "stepsize_controller": controller,
        "dt0": jnp.minimum(span, longest) / 16,
        "max_steps": _MAX_STEPS + 4 * len(drive.elapsed),
    }
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(field),
        t0=jnp.zeros_like(span),
        t1=drive.elapsed[-1],
        y0=jnp.pad(state, (0, 1)) / units,
        args=(dynamics, layout, decoder, drive),
        saveat=diffrax.SaveAt(ts=drive.elapsed),
        event=diffrax.Event(too_large),
        throw=False,
        **(defaults | options),
    )
    reached = jnp.isfinite(solution.ys).all(1).at[0].set(False)
    found = jnp.where(reached[:, None], solution.ys, 0) * units
    states, reached = found[:, :-1].at[0].set(state), reached.at[0].set(True)
    result, results, stats = solution.result, diffrax.RESULTS, solution.stats
    finished = result == results.successful
    status = jnp.select(
        [
            finished & reached.all(),
            finished | (result == results.event_occurred),
            stats["num_accepted_steps"] > 0,
        ],
        [SUCCESS, BLEW_UP, STALLED],
        jnp.where(result == results.dt_min_reached, NOT_FINITE, STALLED),
    )
    defect = jnp.where(reached, jnp.maximum(found[:, -1], 0), jnp.inf)
    return Integral(
        jnp.where(reached[:, None], states, jnp.nan), status, stats["num_steps"], defect
    )


_on_threads, _on_one_thread = quick_jit(_integrate), quick_jit(_integrate, threads=False)
