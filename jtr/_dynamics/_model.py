"""`ReducedModel`."""

import dataclasses
import warnings
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact, Int, Shaped

from jtr._core import checks
from jtr._core.compiling import quick_jit
from jtr._core.numerics import sqrt
from jtr._core.summary import Summarised, Summary
from jtr._dynamics import _outputs
from jtr._dynamics._decoder import Decoder
from jtr._dynamics._encoder import encode
from jtr._dynamics._integrate import OPTIONS, AbstractDynamics, Drive, Integral, Stepping, integrate
from jtr._dynamics._layout import Layout
from jtr._dynamics._projection import Projection
from jtr._dynamics._runs import as_numbers, as_times
from jtr._dynamics._trajectory import MESSAGES, SUCCESS, UNRELIABLE, UNREPRESENTED, Trajectory
from jtr._model import FitWarning

_NOTICEABLE = 0.02  # of an initial state's variation
POOR = 0.3  # of the variation of the training runs


class Calibration(eqx.Module):
    """What the training runs say of the errors. Sizes are root mean squares of channels."""

    size: Float[Array, ""]  # of the runs, with their levels
    usual_miss: Float[Array, ""]  # of the modes
    allowed_miss: Float[Array, ""]  # of an initial state
    gain: Float[Array, ""]  # from the integral of the defect to the error
    usual_defect: Float[Array, ""]  # its largest mean from the start of a run
    surplus_gain: Float[Array, ""]  # for the part of the integral beyond that
    bounds: Float[Array, "2 n"]  # of the states for which the runs can vouch
    faintest: Float[Array, ""] | None = None  # the least variation of a start that places a frame


class ReducedModel(Summarised):
    """dz/dt = g(z, t, parameter, inputs), for the amplitudes and coordinates z of moving frames.

    `galerkin` and `infer_dynamics` make one. Its methods work under `jit`, `vmap` and `grad`.

    Attributes:
        error: the relative error on the training runs, each solved from its first snapshot.
        mode_error: the part of it that the modes leave, with the best state for each snapshot.
        held_out_error: the error on data left out of a trial fit of the dynamics, or None for a
            projection without a correction, in which nothing is fitted.
    """

    _layout: Layout
    _decoder: Decoder
    _landmarks: Float[Array, "K n"]
    _dynamics: AbstractDynamics
    _stepping: Stepping
    _calibration: Calibration
    _example: Any  # the parameter of the first training run
    _inputs: int = eqx.field(static=True)
    error: Float[Array, ""]
    mode_error: Float[Array, ""]
    held_out_error: Float[Array, ""] | None = None

    @property
    def dimension(self) -> int:
        """The number of amplitudes and motion coordinates."""
        return self._decoder.dimension

    @property
    def rank(self) -> int:
        """The number of amplitudes. Each belongs to one mode in every frame."""
        return self._decoder.rank

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a snapshot."""
        return self._layout.shape

    @property
    def motions(self) -> tuple[Any, ...]:
        """That of each frame, and None for a frame at rest."""
        return self._decoder.frames.motions

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        """Those of the motion coordinates, which follow the amplitudes in a state."""
        names = enumerate(self._decoder.frames.names)
        return tuple(f"frame {f}: {name}" for f, own in names for name in own)

    @property
    def dynamics_error(self) -> Float[Array, ""]:
        """What the dynamics add: error² = mode_error² + dynamics_error²."""
        return sqrt(self.error**2 - self.mode_error**2)

    def __call__(
        self,
        u0: Shaped[ArrayLike, "..."],
        times: Shaped[ArrayLike, " M"],
        parameter: Any = None,
        inputs: Shaped[ArrayLike, "I M"] | None = None,
        **options: Any,
    ) -> Inexact[Array, "*grid M"]:
        """The snapshots from the full state `u0` at `times[0]`. The arguments are as in `solve`.

        A solve that fails is an error. An initial state that the modes cannot represent, or a large
        residual, brings a `FitWarning`.
        """
        trajectory = self._solve(u0, times, parameter, inputs, options)
        states, status = trajectory.states, trajectory.status
        if isinstance(status, jax.core.Tracer):
            states = eqx.branched_error_if(states, status > UNRELIABLE, status, MESSAGES)
            worst = eqx.internal.unvmap_max(status)
            jax.lax.cond(worst > SUCCESS, lambda: jax.debug.callback(_warn, worst), lambda: None)
        elif int(status) > UNRELIABLE:
            raise RuntimeError(trajectory.message)
        else:
            _warn(status)
        return _outputs.snapshots(self._layout, self._decoder, states)

    def solve(
        self,
        u0: Shaped[ArrayLike, "..."],
        times: Shaped[ArrayLike, " M"],
        parameter: Any = None,
        inputs: Shaped[ArrayLike, "I M"] | None = None,
        **options: Any,
    ) -> Trajectory:
        """The states alone, with a status and a residual. A failure is a status, and no error.

        Args:
            u0: the full state at `times[0]`.
            times: those of the snapshots, ascending.
            parameter: one like those of the training runs, if they had any.
            inputs: their values at `times`, if the training runs had any. They are taken to be
                linear in between.
            options: `solver`, `stepsize_controller`, `dt0`, `max_steps` and `adjoint` go to
                `diffrax.diffeqsolve`.
        """
        trajectory = self._solve(u0, times, parameter, inputs, options)
        status = trajectory.status
        if not isinstance(status, jax.core.Tracer) and int(status) == UNREPRESENTED:
            _warn(status)
        return trajectory

    def evolve(
        self,
        state: Float[ArrayLike, " n"],
        times: Shaped[ArrayLike, " M"],
        parameter: Any = None,
        inputs: Shaped[ArrayLike, "I M"] | None = None,
        **options: Any,
    ) -> Trajectory:
        """`solve` from a reduced state, such as one from `encode` or from an earlier solve."""
        state = checks.as_real(state, "state").astype(self.error.dtype)
        checks.check_shape(state, (self.dimension,), "state", "the model's dimension")
        return self._evolve(
            state, np.array([0, 0, np.inf], state.dtype), times, parameter, inputs, options
        )

    def encode(self, snapshot: Shaped[ArrayLike, "..."]) -> Float[Array, " n"]:
        """The state that comes nearest to one snapshot."""
        return self._encode(snapshot, "snapshot")[0]

    def decode(self, states: Float[ArrayLike, "n *M"]) -> Inexact[Array, "..."]:
        """The snapshot of a state, or those of several along the last axis."""
        return self._for_states(_outputs.snapshots, states)

    def sensors(self, states: Float[ArrayLike, "n *M"], cells: Int[ArrayLike, "..."]) -> Array:
        """The values at some cells, (*fields, S, *M), at a cost that does not grow with the grid.

        `cells` lists their indices: (S,) on a line, and (S, D) on a grid of D dimensions.
        """
        cells = _outputs.as_cells(cells, self._decoder.frames.grid)
        return self._for_states(_outputs.sensors, states, cells)

    def integral(self, states: Float[ArrayLike, "n *M"], weights: Float[ArrayLike, "..."]) -> Array:
        """The sum over the grid of `weights` times each field, (*fields, *M).

        With frames that only shift, the grid is passed over once for all the states.
        """
        weights = checks.as_real(weights, "weights").astype(self.error.dtype)
        checks.check_shape(weights, self._decoder.frames.grid, "weights", "that of the grid")
        return self._for_states(_outputs.integrals, states, weights)

    def _for_states(self, output: Any, states: Any, *more: Any) -> Array:
        states = checks.as_inexact(states, "states")
        if states.ndim not in (1, 2) or len(states) != self.dimension or jnp.iscomplexobj(states):
            raise ValueError(
                f"states must be real, of shape ({self.dimension},) or ({self.dimension}, times), "
                f"but has shape {states.shape}."
            )
        columns = states.astype(self.error.dtype).reshape(len(states), -1)
        values = output(self._layout, self._decoder, columns, *more)
        return values if states.ndim == 2 else values[..., 0]

    def _encode(self, snapshot: Any, name: str) -> tuple[Array, Array]:
        checks.check_single(self)
        snapshot = checks.as_finite(snapshot, name)
        checks.check_shape(snapshot, self.shape, name, "that of a snapshot of the training runs")
        if jnp.iscomplexobj(snapshot) and not self._layout.complex:
            raise ValueError(f"{name} is complex, but the training runs were real.")
        return encoded(self._layout, self._decoder, self._landmarks, snapshot)

    def _solve(self, u0: Any, times: Any, parameter: Any, inputs: Any, options: Any) -> Trajectory:
        return self._evolve(*self._encode(u0, "u0"), times, parameter, inputs, options)

    def _evolve(
        self, state: Array, start: Any, times: Any, parameter: Any, inputs: Any, options: Any
    ) -> Trajectory:
        checks.check_single(self)
        if unknown := sorted(set(options) - set(OPTIONS)):
            raise TypeError(
                f"There is no option {unknown[0]!r}. The options are {', '.join(OPTIONS)}."
            )
        times = as_times(times)
        drive = make_drive(
            times, self._parameter(parameter), self._checked(inputs, len(times)), state.dtype
        )
        parts = self._dynamics, self._layout, self._decoder, self._stepping
        found = integrate(*parts, state, drive, options)
        return _trajectory(self._calibration, found, start, drive, self.rank, self._decoder.periods)

    def _parameter(self, parameter: Any) -> Any:
        leaves, structure = jax.tree.flatten(as_numbers(parameter, "parameter", self.error.dtype))
        examples, known = jax.tree.leaves(self._example), jax.tree.structure(self._example)
        wanted = [leaf.shape for leaf in examples]
        if bool(leaves) != bool(wanted):
            had = "had one" if wanted else "had none"
            raise ValueError(
                f"parameter is {'missing' if wanted else 'given'}, but the training runs {had}."
            )
        if str(structure) != str(known):
            raise ValueError(
                f"parameter must be laid out as in training, {known}, but is {structure}."
            )
        shapes = tuple(leaf.shape for leaf in leaves)
        if [np.empty(s).squeeze().shape for s in shapes] != [
            np.empty(s).squeeze().shape for s in wanted
        ]:
            expected, given = (", ".join(map(str, x)) for x in (wanted, shapes))
            raise ValueError(
                f"parameter must have shape {expected}, as in training, but has shape {given}."
            )
        return jax.tree.unflatten(structure, map(jnp.reshape, leaves, wanted))

    def _checked(self, inputs: Any, count: int) -> Array | None:
        if (inputs is None) == bool(self._inputs):
            had = (
                f"had {self._inputs}"
                if self._inputs
                else "had none. A projected model takes them in its parameter"
            )
            raise ValueError(
                f"inputs is {'missing' if self._inputs else 'given'}, but the training runs {had}."
            )
        if inputs is None:
            return None
        inputs = checks.as_real(inputs, "inputs").astype(self.error.dtype)
        inputs = inputs[None] if inputs.ndim == 1 == self._inputs else inputs
        checks.check_shape(inputs, (self._inputs, count), "inputs", "each input at each time")
        return inputs

    def _errors(self, found: ArrayLike, true: ArrayLike) -> Float[Array, " M"]:
        """The error of each snapshot, in the measure that a residual estimates."""
        gaps = self._layout.channel_rates(jnp.asarray(found) - jnp.asarray(true))
        return jnp.sqrt((gaps**2).reshape(-1, gaps.shape[-1]).mean(0)) / self._calibration.size

    @property
    def _needs_rhs(self) -> bool:
        return isinstance(self._dynamics, Projection)

    def _with_rhs(self, rhs: Any) -> "ReducedModel":
        """A file holds no code, so `save` takes it out with None, and `load` puts it back."""
        assert isinstance(self._dynamics, Projection)
        equation = self._dynamics.equation.with_rhs(rhs, self._layout)
        return dataclasses.replace(
            self, _dynamics=dataclasses.replace(self._dynamics, equation=equation)
        )

    def _summary(self) -> Summary:
        frames = self._decoder.frames
        what = f"{self.shape[0]} fields on " * self._layout.fields + "×".join(map(str, frames.grid))
        ends = ", ".join(dict.fromkeys("periodic" if p else "open" for p in frames.periodic))
        facts = {
            "dimension": f"{self.dimension}, of which {self.rank} are amplitudes",
            "boundaries": ends,
        }
        facts |= self._dynamics.facts()
        facts["steps"] = "implicit" if self._stepping.stiff else "explicit"
        errors = {"training error": self.error, "  of the modes": self.mode_error}
        errors["  of the dynamics"] = self.dynamics_error
        errors |= {} if self.held_out_error is None else {"held-out error": self.held_out_error}
        facts |= {name: f"{float(error):.3g}" for name, error in errors.items()}
        rows = [
            (str(f), "at rest" if motion is None else motion._description, str(len(names)))
            for f, (motion, names) in enumerate(zip(frames.motions, frames.names, strict=True))
        ]
        return Summary(
            f"Reduced model of {what} cells", facts, ("frame", "motion", "coordinates"), list(rows)
        )


def make_drive(times: Any, parameter: Any, inputs: Any, dtype: Any) -> Drive:
    start, elapsed = times[:1].reshape(()).astype(dtype), (times - times[0]).astype(dtype)
    return Drive(start, elapsed, parameter, inputs)


@quick_jit
def encoded(
    layout: Layout, decoder: Decoder, landmarks: Array, snapshot: Array
) -> tuple[Array, Array]:
    """The state, and the root mean squares of its miss, the channels and their variation."""
    decoder, channels = decoder.prepared(), layout.channels(snapshot)
    state = encode(decoder, landmarks, channels)
    variation = channels.reshape(len(channels), -1).var(1).mean()
    squares = ((channels - decoder(state)) ** 2).mean(), (channels**2).mean(), variation
    return state, sqrt(jnp.stack(squares))


@quick_jit
def _trajectory(
    known: Calibration, found: Integral, start: Array, drive: Drive, rank: int, periods: Any
) -> Trajectory:
    miss, size, variation = start
    unrepresented = (miss > known.allowed_miss) & (miss > _NOTICEABLE * size)
    unrepresented |= known.faintest is not None and variation < known.faintest
    surplus = jnp.clip(found.defect - known.usual_defect * drive.elapsed, 0, 1e9)
    error = jnp.maximum(miss, known.usual_miss) + known.gain * found.defect
    (low, high), periods = known.bounds, np.array(periods, found.states.dtype)
    laps = jnp.floor((found.states[0] - low) / np.maximum(periods, 1))
    states = found.states - periods * jnp.where(jnp.isfinite(laps), laps, 0)
    unseen = ((states < low) | (states > high)).any(1)
    error += known.surplus_gain * surplus + (jnp.cumsum(unseen) > 0)
    doubts = jnp.select([unrepresented, error.max() > POOR], [UNREPRESENTED, UNRELIABLE], SUCCESS)
    status, residual = jnp.where(found.status == SUCCESS, doubts, found.status), error / known.size
    return Trajectory(
        drive.start + drive.elapsed, found.states.T, status, residual, found.steps, rank
    )


def _warn(status: Any) -> None:
    if int(status) in (UNREPRESENTED, UNRELIABLE):
        warnings.warn(MESSAGES[int(status)], FitWarning, stacklevel=3)
