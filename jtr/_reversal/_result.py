"""`TransportReversal`: what the greedy algorithm returns."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int, UInt8

from jtr._core.checks import check_count, check_single
from jtr._core.columns import map_columns
from jtr._core.sharding import keeps_sharding
from jtr._core.summary import Summarised, Summary
from jtr._operators import AbstractOperator

STOP_REASONS = ("max_iterations", "tol", "stalled")


class TransportReversal(Summarised):
    """A ≈ Σ_k scales[:, k] · cutoffs[:, :, k] ⊙ K(shifts[:, k]) pivots[:, pivot_index[k]].

    The last axis lists the K iterations. Under `jit` and `vmap` it has `max_iterations` entries,
    and those past `iterations` contribute nothing.

    Attributes:
        pivots: the paper's B, (N, L).
        shifts: V, (M, K), in cells.
        scales: H, (M, K).
        packed_cutoffs: Q, eight cells to a byte; None for a fit without cut-offs.
        pivot_index: which pivot each iteration used, (K,).
        pivot_columns: which column of the residual each pivot was, (L,).
        residuals: the relative error before the first iteration and after each, (K + 1,).
        iterations: how many iterations ran.
        stop_code: `stop_reason` as a number: 0, 1 or 2.
        operator: the family of shifts K.
        loss_history: the loss before and after each step of `refine`; None if not refined.
    """

    pivots: Inexact[Array, "N L"]
    shifts: Float[Array, "M K"]
    scales: Inexact[Array, "M K"]
    packed_cutoffs: UInt8[Array, "bytes M K"] | None
    pivot_index: Int[Array, " K"]
    pivot_columns: Int[Array, " L"]
    residuals: Float[Array, " K+1"]
    iterations: Int[Array, ""]
    stop_code: Int[Array, ""]
    operator: AbstractOperator
    loss_history: Float[Array, " steps+1"] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the data."""
        return self.pivots.shape[-2], self.shifts.shape[-2]

    @property
    def cutoffs(self) -> Bool[Array, "N M K"]:
        """The paper's Q: true where a pivot is kept."""
        if self.packed_cutoffs is None:
            return jnp.ones((*self.shifts.shape[:-2], *self.shape, self.shifts.shape[-1]), bool)
        return jnp.unpackbits(self.packed_cutoffs, axis=-3, count=self.shape[0]).astype(bool)

    B = property(lambda self: self.pivots, doc="The paper's name for `pivots`.")
    V = property(lambda self: self.shifts, doc="The paper's name for `shifts`.")
    H = property(lambda self: self.scales, doc="The paper's name for `scales`.")
    Q = property(lambda self: self.cutoffs, doc="The paper's name for `cutoffs`.")

    @property
    def error(self) -> Float[Array, ""]:
        """The relative error on the fitted data."""
        return self.residuals[..., -1]

    @property
    def stop_reason(self) -> Any:
        """Why it stopped: "max_iterations", "tol", or "stalled" if no pivot gained anything."""
        return np.array(STOP_REASONS)[np.asarray(self.stop_code)].tolist()

    @property
    def nbytes(self) -> int:
        """The bytes that the reconstruction needs, cut-offs included."""
        parts = self.pivots, self.shifts, self.scales, self.packed_cutoffs, self.pivot_index
        return sum(part.size * part.dtype.itemsize for part in parts if part is not None)

    @property
    def stored_values(self) -> int:
        """`nbytes`, counted in numbers of the data's type."""
        return -(-self.nbytes // self.pivots.dtype.itemsize)

    def reconstruct(self, iterations: int | None = None) -> Inexact[Array, "N M"]:
        """The approximation of the data, from all iterations or from the first `iterations`."""
        last = self.shifts.shape[-1]
        if iterations is not None:
            last = min(last, check_count(iterations, "iterations", 0))
        return _add_up(self, 0, last)

    def contribution(self, iteration: int) -> Inexact[Array, "N M"]:
        """What one iteration adds to the reconstruction. They count from 0."""
        total = self.shifts.shape[-1]
        if check_count(iteration, "iteration", -total) >= total:
            raise ValueError(f"iteration {iteration} is out of range: there are {total}.")
        return _add_up(self, iteration % total, iteration % total + 1)

    def _summary(self) -> Summary:
        size, count = self.shape
        iterations, errors = int(self.iterations), np.asarray(self.residuals)
        columns = np.asarray(self.pivot_columns)[np.asarray(self.pivot_index)]
        shown = [k for k in range(iterations) if k < 4 or k >= iterations - 2]
        share = self.nbytes / (size * count * self.pivots.dtype.itemsize)
        return Summary(
            f"TransportReversal of {count} snapshots on {size} cells",
            {
                "iterations": f"{iterations} (stopped by {self.stop_reason})",
                "operator": type(self.operator).__name__,
                "relative error": f"{errors[-1]:.3g}",
                "size": f"{self.nbytes:,} bytes, {share:.1%} of the data",
            },
            ("iteration", "pivot column", "relative error"),
            [(str(k), str(columns[k]), f"{errors[k + 1]:.3g}") for k in shown],
        )


@keeps_sharding
@eqx.filter_jit
def _add_up(result: TransportReversal, first: int, last: int) -> Array:
    check_single(result)
    size = result.shape[0]
    pivots = result.pivots.T[result.pivot_index[first:last]]

    def block(
        shifts: Array, scales: Array, packed: Array | None, pivots: Array, operator: Any
    ) -> Array:
        def add(total: Array, term: tuple) -> tuple[Array, None]:
            pivot, nu, h, bits = term
            moved = h[:, None] * jax.vmap(operator.apply, (None, 0))(pivot, nu)
            if bits is not None:
                moved = jnp.where(jnp.unpackbits(bits, axis=1, count=size), moved, 0)
            return total + moved, None

        terms = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0)[first:last], (shifts, scales, packed))
        return jax.lax.scan(add, jnp.zeros((len(shifts), size), pivots.dtype), (pivots, *terms))[0]

    packed = None if result.packed_cutoffs is None else result.packed_cutoffs.swapaxes(0, 1)
    columns = result.shifts, result.scales, packed
    return map_columns(block, *columns, width=size, shared=(pivots, result.operator)).T
