"""Fitting a polynomial in the rates by Levenberg–Marquardt steps through the integrator.

The runs are cut into pieces of `horizon` snapshots, and each piece is integrated from its first
state (multiple shooting). Short pieces make an almost linear problem, and long ones remove drift.

One number regularises the fit: the `doubt` in a state. A ridge penalty grows with it. Each
piece may also start twice, that far to either side of its state, so that the data attract others.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jtr._core.compiling import quick_jit
from jtr._dynamics._decoder import Decoder
from jtr._dynamics._integrate import Drive
from jtr._dynamics._layout import Layout
from jtr._dynamics._modes import over_snapshots
from jtr._dynamics._structure import miss
from jtr._dynamics._training import Training

_RIDGE = 1e-2  # over the square of the doubt
_ITERATIONS = 6  # at most, for one horizon and doubt
_PROGRESS = 0.05  # the least fall in the loss for which they go on
_DAMPINGS = np.logspace(-12, 0, 7)  # over the mean curvature, tried in turn
_FAILING = 10  # A run whose error is this many times the held-out one shows an unstable model.
_PIECES = 4  # the least number of ways in which the runs are cut


class Settings(NamedTuple):
    doubt: float  # over the data's variation
    horizon: int
    perturbed: bool  # whether the pieces start beside their states


class Trial(NamedTuple):
    coefficients: Float[np.ndarray, "n K"]
    settings: Settings
    error: float  # the root mean square on the data left out
    rating: float  # the geometric mean there, which also tells early errors apart


class _Pieces(NamedTuple):
    """Each of L lanes goes through one run, and is put back at `starts` where `restart` is set."""

    run: np.ndarray
    starts: Float[np.ndarray, "L M-1 n"]
    restart: Bool[np.ndarray, "L M-1"]
    counted: Bool[np.ndarray, "L M-1"]


@dataclasses.dataclass(frozen=True)
class Shooting:
    """The problem of fitting some dynamics to the training runs.

    Attributes:
        dynamics: any with a `polynomial`.
        penalties: the weight of each term in the ridge. Where it is infinite, the term is unused.
        substeps: of classical Runge–Kutta between two snapshots.
        paired: whether each piece is solved twice, as it must be to start beside its state.
        straight: whether a `bend` counts as an error.
    """

    training: Training
    dynamics: Any
    penalties: Float[np.ndarray, " K"]
    substeps: int
    paired: bool
    straight: bool = False

    @functools.cached_property
    def held(self) -> Bool[np.ndarray, "P M"]:
        """A quarter of the runs, the most ordinary ones; of one or two, the end of the last."""
        states = self.training.states
        held: np.ndarray = np.zeros(states.shape[:2], bool)
        if len(held) < 3:
            held[-1, max(2 * held.shape[1] // 3, 1) :] = True
        else:
            places = (states @ self._metric).reshape(len(held), -1)
            order = np.argsort(((places - places.mean(0)) ** 2).sum(1))
            held[order[: max(len(held) // 4, 1)]] = True
        return held

    @property
    def active(self) -> Bool[np.ndarray, " K"]:
        return np.isfinite(self.penalties)

    @property
    def horizons(self) -> list[int]:
        last = self.held.shape[1] - 1
        return [*(h for h in (1, 4, 16, 64, 256) if 2 * h <= last), last]

    def with_coefficients(self, coefficients: np.ndarray) -> Any:
        values = jax.device_put(coefficients.astype(self.training.units.dtype))
        return eqx.tree_at(lambda d: d.polynomial.coefficients, self.dynamics, values)

    def ridge(self, doubt: float) -> Float[np.ndarray, " K"]:
        return _RIDGE * doubt**2 * self.penalties

    def rated(self, coefficients: np.ndarray, settings: Settings) -> Trial:
        errors = self.errors(coefficients)
        if not np.isfinite(errors).all():
            return Trial(coefficients, settings, np.inf, np.inf)
        errors = errors + miss(self.training.fit) ** 2 + 1e-30
        own, worst = errors[self.held[:, 1:]], np.sqrt(errors.mean(1).max()) / _FAILING
        bend = self.bend(coefficients) if self.straight else 0
        rating = max(np.exp(np.log(own).mean() / 2), worst, bend)
        return Trial(coefficients, settings, np.sqrt(own.mean()), rating)

    def errors(self, coefficients: np.ndarray) -> Float[np.ndarray, "P M-1"]:
        """Mean squares in the snapshots, with each run solved from its start."""
        with np.errstate(all="ignore"):
            return (self._residuals(coefficients, self._whole)[1] ** 2).sum(-1)[: len(self.held)]

    def bend(self, coefficients: np.ndarray) -> float:
        """How far a solve from halfway between the first two runs strays from halfway."""
        drives = jax.tree.map(
            lambda x: np.broadcast_to(np.asarray(x)[:2].mean(0), x.shape).copy(), self._drives
        )
        halfway = self.training.states[:2].mean(0)
        starts = np.broadcast_to(halfway[:-1], self._whole.starts.shape).copy()
        ends = np.asarray(
            _shoot(*self._parts(coefficients, drives), starts, self._whole.restart)[1]
        )
        with np.errstate(all="ignore"):
            squares = (((ends[0] - halfway[1:]) @ self._metric) ** 2).sum(-1)
        return float(np.sqrt(squares.mean())) if np.isfinite(squares).all() else np.inf

    def lengthened(
        self, coefficients: np.ndarray, doubt: float, perturbed: bool
    ) -> Iterator[Trial]:
        """Trials on ever longer pieces, without the data that are left out."""
        for horizon in self.horizons:
            settings = Settings(doubt, horizon, perturbed)
            coefficients = self.improved(coefficients, settings, ~self.held)
            yield self.rated(coefficients, settings)

    def improved(self, coefficients: np.ndarray, settings: Settings, used: np.ndarray) -> Any:
        """The coefficients after a few steps, on the snapshots that are `used`."""
        import scipy.linalg

        pieces = self._pieces(settings, used)
        scale = (self.training.units.astype(float) / self.training.runs.step)[:, None]
        ridge = np.tile(self.ridge(settings.doubt)[self.active] * pieces.counted.sum(), len(scale))

        def unpacked(values: np.ndarray) -> np.ndarray:
            found = np.zeros(coefficients.shape)
            found[:, self.active] = values.reshape(len(scale), -1) * scale
            return found

        def loss_of(values: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            with np.errstate(all="ignore"):
                starts, residuals = self._residuals(unpacked(values), pieces)
                loss = (residuals**2).sum() + ridge @ values**2
            return loss if np.isfinite(loss) else np.inf, starts, residuals

        values, least = (coefficients[:, self.active] / scale).ravel(), 0.0
        loss, starts, residuals = loss_of(values)
        # Errors this small stay below that of the modes, even if they add up over a whole run.
        share = settings.horizon / self.horizons[-1]
        negligible = pieces.counted.sum() * (share * miss(self.training.fit) / 10) ** 2
        for _ in range(_ITERATIONS * bool(loss < np.inf)):
            jacobian = self._jacobian(unpacked(values), pieces, starts, scale)
            with np.errstate(all="ignore"):
                normal = jacobian.T @ jacobian
            if not np.isfinite(normal).all():
                break
            gradient = jacobian.T @ residuals[pieces.counted].ravel() + ridge * values
            for damping in _DAMPINGS[least <= _DAMPINGS]:
                diagonal = ridge + damping * np.diag(normal).mean() + 1e-12 * np.diag(normal)
                factor = scipy.linalg.cho_factor(normal + np.diag(diagonal))
                trial = values - scipy.linalg.cho_solve(factor, gradient)
                if (found := loss_of(trial))[0] < loss:
                    break
            else:
                break
            before, values, (loss, starts, residuals), least = loss, trial, found, damping / 200
            if loss > (1 - _PROGRESS) * before or loss < negligible:
                break
        return unpacked(values)

    @functools.cached_property
    def _metric(self) -> Float[np.ndarray, "n n"]:
        """Its transpose takes a change of state to one about as large as that in the snapshot."""
        gram, units = self.training.fit.gram.astype(float), self.training.units.astype(float)
        return np.linalg.cholesky((gram + gram.T) / 2 + np.diag(0.01 / units**2))

    @functools.cached_property
    def _lanes(self) -> np.ndarray:
        count = len(self.held)
        cuts = np.tile(np.arange(count), -(-_PIECES // count) if self.paired else 1)
        return np.tile(cuts, 1 + self.paired)

    @functools.cached_property
    def _drives(self) -> Drive:
        drives = (self.training.drives[run] for run in self._lanes)
        return jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *drives))

    @functools.cached_property
    def _whole(self) -> _Pieces:
        """The runs start as far off as the modes miss, so that an unstable model shows itself."""
        pieces, fit = (
            self._pieces(Settings(0, 1, False), np.ones_like(self.held)),
            self.training.fit,
        )
        rank = fit.decoder.rank
        signs = np.random.default_rng(0).choice([-1, 1], (len(pieces.starts), 1, rank))
        pieces.starts[..., :rank] += miss(fit) * signs / max(rank, 1)
        return pieces._replace(restart=pieces.restart & (np.arange(pieces.restart.shape[1]) == 0))

    def _pieces(self, settings: Settings, used: np.ndarray) -> _Pieces:
        doubt, horizon, perturbed = settings
        run, decoder, rng = self._lanes, self.training.fit.decoder, np.random.default_rng(0)
        starts, counted = self.training.states[run, :-1], used[run, 1:]
        cuts, count = len(run) // (1 + self.paired), len(self.held)
        offsets = np.arange(len(run)) % cuts // count * horizon * count // cuts
        steps = np.arange(starts.shape[1])
        restart = (steps == 0) | ((steps - offsets[:, None]) % horizon == 0) | ~counted
        if perturbed:
            sizes = np.minimum(doubt, np.asarray(decoder.spreads)[: decoder.rank] / 2)
            kicks = sizes * rng.standard_normal((cuts, len(steps), decoder.rank))
            starts[..., : decoder.rank] += np.concatenate([kicks, -kicks])
        return _Pieces(run, starts, restart, counted)

    def _parts(
        self, coefficients: np.ndarray, drives: Drive | None = None
    ) -> tuple[Any, Layout, Decoder, Drive, int]:
        known = self.training.runs.layout, self.training.fit.decoder, drives or self._drives
        return self.with_coefficients(coefficients), *known, self.substeps

    def _residuals(
        self, coefficients: np.ndarray, pieces: _Pieces
    ) -> tuple[np.ndarray, np.ndarray]:
        """The states from which the steps start, and the errors at their ends."""
        found = _shoot(*self._parts(coefficients), pieces.starts, pieces.restart)
        starts, ends = map(np.asarray, found)
        errors = np.where(pieces.counted[..., None], ends - self.training.states[pieces.run, 1:], 0)
        return starts, errors @ self._metric

    def _jacobian(
        self, coefficients: np.ndarray, pieces: _Pieces, starts: np.ndarray, scale: np.ndarray
    ) -> Float[np.ndarray, "rows nK"]:
        """The chain rule joins the derivatives of the single steps."""
        in_state, in_values = map(np.asarray, _step_derivatives(*self._parts(coefficients), starts))
        chain = (in_values[..., self.active] * scale).reshape(*starts.shape, -1)
        with np.errstate(all="ignore"):
            for j in range(1, chain.shape[1]):
                going = ~pieces.restart[:, j]
                chain[going, j] += in_state[going, j] @ chain[going, j - 1]
            return (self._metric.T @ chain[pieces.counted]).reshape(-1, chain.shape[-1])


def _step(
    dynamics: Any,
    layout: Layout,
    decoder: Decoder,
    drive: Drive,
    substeps: int,
    state: Array,
    j: Array,
) -> Array:
    """From snapshot j to the next. The stages are one loop, so that the rate is compiled once."""
    begin = drive.elapsed[j]
    length = (drive.elapsed[j + 1] - begin) / substeps
    stages = np.tile(
        [[1, 0, 1 / 6], [0, 0.5, 1 / 3], [0, 0.5, 1 / 3], [0, 1, 1 / 6]], (substeps, 1)
    )
    plan = np.column_stack([stages, np.arange(len(stages)) // 4]).astype(state.dtype)

    def stage(carry: tuple[Array, Array, Array], row: Any) -> tuple[tuple, None]:
        (start, end, rate), (first, lead, share, done) = carry, row
        start = jnp.where(first > 0, end, start)
        now = begin + (done + lead) * length
        rate = dynamics.rate(layout, decoder, start + lead * length * rate, now, drive)[0]
        return (start, end + share * length * rate, rate), None

    return jax.lax.scan(stage, (state, state, 0 * state), plan)[0][1]


@quick_jit
def _shoot(
    dynamics: Any, layout: Layout, decoder: Decoder, drives: Drive, substeps: int, *pieces: Any
) -> tuple[Array, Array]:
    decoder = decoder.prepared()

    def lane(drive: Drive, starts: Array, restart: Array) -> tuple[Array, Array]:
        def advance(state: Array, j: Array) -> tuple[Array, tuple[Array, Array]]:
            state = jnp.where(restart[j], starts[j], state)
            end = _step(dynamics, layout, decoder, drive, substeps, state, j)
            return end, (state, end)

        return jax.lax.scan(advance, starts[0], jnp.arange(len(starts)))[1]

    return jax.vmap(lane)(drives, *pieces)


@quick_jit
def _step_derivatives(
    dynamics: Any, layout: Layout, decoder: Decoder, drives: Drive, substeps: int, starts: Any
) -> tuple[Float[Array, "L M-1 n n"], Float[Array, "L M-1 n n K"]]:
    decoder = decoder.prepared()

    def end(state: Array, coefficients: Array, drive: Drive, j: Array) -> Array:
        own = eqx.tree_at(lambda d: d.polynomial.coefficients, dynamics, coefficients)
        return _step(own, layout, decoder, drive, substeps, state, j)

    def lane(given: tuple[Drive, Array]) -> Any:
        def one(state: Array, j: Array) -> Any:
            return jax.jacrev(end, (0, 1))(state, dynamics.polynomial.coefficients, given[0], j)

        size = dynamics.working_size(decoder) * substeps * 16
        return over_snapshots(one, size, given[1], jnp.arange(len(given[1])))

    return jax.lax.map(lane, (drives, starts))
