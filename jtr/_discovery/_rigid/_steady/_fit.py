"""The best steady waves near given speeds, by variable projection.

    u(x, t) ≈ level + Σ_f a_f(t) · w_f(x − v_f t)

The shapes w are penalised cubic splines, and follow from one linear solve. Without the penalty
they would fit the noise, and the speeds would lock on to it. The speeds v and the coefficients of
the polynomials a then take Gauss-Newton steps.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jtr._discovery._rigid._steady._record import Record

CLEAN = 1e-4  # a misfit that may be the splines' own error
_MOST_KNOTS = 600  # of one shape, which keeps the dense linear solve to milliseconds
_STEPS = 12  # of Gauss-Newton, at most
_SMOOTHINGS = 10.0 ** np.arange(-5, 6.1, 0.5)  # from interpolation to a straight line
_FLAT = 1e-4  # squared bends, against the largest, below which a shape gets no stiffer
_NEAR = 3  # knots, over which bends are averaged
_BEND = np.array([1, -2, 1])
_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


class Waves(NamedTuple):
    parameters: Float[np.ndarray, "F 1+degree"]  # v, and a's Legendre coefficients after the first
    periodic: bool
    smoothing: float  # the weight of the shapes' squared second differences
    stiffness: tuple[Float[np.ndarray, "2 knots"], ...] = ()  # places, and factors on that weight

    @property
    def speeds(self) -> Float[np.ndarray, " F"]:
        return self.parameters[:, 0]


class Fit:
    """The best shapes for these waves, and what they leave."""

    def __init__(self, record: Record, waves: Waves) -> None:
        from scipy.linalg import block_diag

        self.record, self.waves = record, waves
        self.splines = [_Spline(record, row, waves.periodic) for row in waves.parameters]
        self.starts = np.cumsum([1, *(spline.size for spline in self.splines)])
        self.design = self._design()
        stiffness = waves.stiffness or [None] * len(self.splines)
        self.roughness = block_diag(0, *map(_Spline.roughness, self.splines, stiffness))
        self.values, self.weights = (x.reshape(len(x), -1) for x in record[:2])
        grams: dict[bytes, np.ndarray] = {}
        for weights in self.weights:
            if (key := weights.tobytes()) not in grams:
                grams[key] = (self.design.T @ self.design.multiply(weights[:, None])).toarray()
        self.grams = [grams[weights.tobytes()] for weights in self.weights]
        self.rights = (self.weights * self.values) @ self.design
        self._solve(waves.smoothing)

    def _design(self) -> Any:
        """The sparse matrix from the level and the knots' values to the entries."""
        from scipy.sparse import csr_array

        ones = np.ones((self.record.values[0].size, 1))
        entries = np.hstack([ones, *(s.basis * s.amplitudes[:, None] for s in self.splines)])
        knots = (s.knots + start for s, start in zip(self.splines, self.starts, strict=False))
        columns = np.hstack([np.zeros_like(ones, np.int32), *knots]).astype(np.int32)
        rows = np.arange(0, entries.size + 1, entries.shape[1], dtype=np.int32)
        return csr_array((entries.ravel(), columns.ravel(), rows), (len(ones), self.starts[-1]))

    def _solve(self, smoothing: float) -> None:
        from scipy.linalg import cho_factor, cho_solve

        self.waves = self.waves._replace(smoothing=smoothing)
        self._freedom: float | None = None
        # The ridge settles which wave holds a constant or a slope, which any of them could.
        penalty = smoothing * self.roughness + 1e-6 * np.eye(len(self.roughness))
        self.factors = [cho_factor(gram + penalty, check_finite=False) for gram in self.grams]
        self.shapes = np.array(list(map(cho_solve, self.factors, self.rights)))
        self.residual = self.values - (self.design @ self.shapes.T).T
        self.squares = float((self.weights * self.residual**2).sum()) + 1e-300
        self.objective = self.squares + float(((self.shapes @ penalty) * self.shapes).sum())

    @property
    def misfit(self) -> float:
        return self.squares / self.record.energy

    @property
    def variance(self) -> float:
        """Of an entry of weight 1, if the residual is independent noise."""
        return self.squares / max(self.record.entries - self.freedom(), 1)

    def freedom(self) -> float:
        """The effective number of values fitted."""
        from scipy.linalg.lapack import dpotri

        if self._freedom is None:
            self._freedom = self.waves.parameters.size
            for (factor, _), gram in zip(self.factors, self.grams, strict=True):
                upper = np.triu(dpotri(factor)[0] * gram.T)  # the trace of their product, in halves
                self._freedom += float(2 * upper.sum() - upper.trace())
        return self._freedom

    def score(self) -> float:
        """Akaike's criterion, with each value counted twice over so that noise earns nothing."""
        entries = self.record.entries
        return entries * math.log(self.misfit + CLEAN / 10) + 4 * self.freedom()

    def choose_smoothing(self) -> None:
        """Walk to the smoothing of least generalised cross-validation error."""

        def error(index: int) -> float:
            self._solve(_SMOOTHINGS[index])
            return self.squares / max(self.record.entries - 2 * self.freedom(), 1e-9) ** 2

        best = int(np.abs(np.log(_SMOOTHINGS / self.waves.smoothing)).argmin())
        least, start = error(best), best
        for step in 1, -1:
            while 0 <= best + step < len(_SMOOTHINGS) and (new := error(best + step)) < least:
                best, least = best + step, new
            if best != start:
                break
        self._solve(_SMOOTHINGS[best])

    def with_local_smoothing(self) -> "Fit":
        """With each shape stiff where it is flat, and supple where it bends.

        Under an even penalty, two waves of nearly one speed share each feature, since that halves
        its roughness, and their speeds are pushed apart.
        """
        own = np.split(self.shapes, self.starts[:-1], 1)[1:]
        bends = list(map(_Spline.local_bends, self.splines, own))
        least = _FLAT * max(squares.max() for _, squares in bends) + 1e-300
        stiffness = tuple(np.stack([x, least / _FLAT**0.5 / (least + b)]) for x, b in bends)
        fit = Fit(self.record, self.waves._replace(stiffness=stiffness))
        fit.choose_smoothing()
        return fit

    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the parameters, with the shapes eliminated."""
        from scipy.linalg import cho_solve

        size = self.waves.parameters.size
        matrix, right = np.zeros((size, size)), np.zeros(size)
        fields = zip(self.shapes, self.weights, self.residual, self.factors, strict=True)
        for shapes, weights, residual, factor in fields:
            own = zip(self.splines, np.split(shapes, self.starts[:-1])[1:], strict=True)
            jacobian = np.hstack([spline.derivatives(shape) for spline, shape in own])
            weighted = weights[:, None] * jacobian
            coupling = self.design.T @ weighted
            matrix += jacobian.T @ weighted - coupling.T @ cho_solve(factor, coupling)
            right += residual @ weighted
        return matrix + (1e-10 * np.abs(matrix).max() + 1e-300) * np.eye(size), right

    def speed_errors(self) -> Float[np.ndarray, " F"]:
        """Standard errors, if the residual is independent noise."""
        variances = self.variance * np.diag(np.linalg.pinv(self.normal_equations()[0]))
        return np.sqrt(np.abs(variances)).reshape(self.waves.parameters.shape)[:, 0]

    def refined(self, steps: int = _STEPS, enough: float = 1.0) -> "Fit":
        """After Gauss-Newton steps, until one promises less than `enough` noise variances."""
        fit, longest = self, 0.1 * self.record.cells / np.ptp(self.record.times)
        for _ in range(steps):
            matrix, right = fit.normal_equations()
            step = np.linalg.solve(matrix, right)
            if step @ right < enough * fit.squares / fit.record.entries:
                break
            step = step.reshape(fit.waves.parameters.shape)
            step *= longest / max(np.abs(step[:, 0]).max(), longest)
            for length in 1, 0.3:
                waves = fit.waves._replace(parameters=fit.waves.parameters + length * step)
                if (trial := Fit(fit.record, waves)).objective < fit.objective:
                    fit = trial
                    break
            else:
                break
        return fit


class _Spline:
    """One wave's cubic B-splines, at every entry of a field."""

    def __init__(self, record: Record, parameters: np.ndarray, periodic: bool) -> None:
        bins, times = record.values.shape[-1], record.times
        self.times = np.repeat(times, bins)
        places = np.tile(np.arange(bins) * record.spacing, len(times)) - parameters[0] * self.times
        if periodic:
            self.size, self.step = bins, record.cells / bins
        else:
            self.step = record.spacing * math.ceil(np.ptp(places) / record.spacing / _MOST_KNOTS)
        below = np.floor(places / self.step)
        self.fraction = places / self.step - below
        self.knots = below.astype(np.int32)[:, None] + np.arange(4, dtype=np.int32)
        first = 0 if periodic else self.knots.min()
        if periodic:
            self.knots %= self.size
        else:
            self.knots -= first
            self.size = int(self.knots.max()) + 1
        self.rows = np.arange(self.size if periodic else self.size - 2)
        self.stencils = (self.rows[:, None] + np.arange(3)) % self.size
        self.places, self.periodic = (first + self.rows) * self.step, periodic
        self.basis = np.polynomial.polynomial.polyvander(self.fraction, 3) @ _SPLINE
        scaled = times / np.abs(times).max()
        polynomials = np.polynomial.legendre.legvander(scaled, len(parameters) - 1)[:, 1:]
        self.polynomials = np.repeat(polynomials, bins, axis=0)
        self.amplitudes = 1 + self.polynomials @ parameters[1:]

    def roughness(self, stiffness: np.ndarray | None) -> np.ndarray:
        """DᵀSD, for the second differences D of the knots' values and their stiffness S."""
        factors = np.ones(1) if stiffness is None else np.interp(self.places, *stiffness)
        matrix, index = np.zeros((self.size, self.size)), self.stencils
        blocks = factors[:, None, None] * np.outer(_BEND, _BEND)
        np.add.at(matrix, (index[:, :, None], index[:, None]), blocks)
        return matrix

    def local_bends(self, shapes: Float[np.ndarray, "C knots"]) -> tuple[np.ndarray, np.ndarray]:
        """Places, and the mean squared second difference near each."""
        from scipy.ndimage import gaussian_filter1d

        squares = ((shapes[:, self.stencils] @ _BEND) ** 2).sum(0)
        ends = "wrap" if self.periodic else "nearest"
        return self.places, gaussian_filter1d(squares, _NEAR, mode=ends)

    def derivatives(self, shape: np.ndarray) -> Float[np.ndarray, "entries parameters"]:
        near = shape[self.knots]
        _, linear, square, cube = _SPLINE @ near.T
        slope = (linear + self.fraction * (2 * square + 3 * cube * self.fraction)) / self.step
        values = np.einsum("ij,ij->i", near, self.basis)
        by_speed = -self.times * self.amplitudes * slope
        return np.column_stack([by_speed, self.polynomials * values[:, None]])
