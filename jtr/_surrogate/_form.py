"""How a surrogate turns a few numbers that vary smoothly into a snapshot."""

import abc
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Inexact

_MOST_MODES = 64


class AbstractForm(eqx.Module):
    """Its coefficients come in groups, each of which is interpolated and forecast by itself."""

    @abc.abstractmethod
    def render(self, groups: tuple[Inexact[Array, "T C"], ...]) -> Inexact[Array, "*shape T"]: ...

    @property
    @abc.abstractmethod
    def takes_numpy(self) -> bool:
        """Whether `render` also works on NumPy arrays, without compiling anything."""

    def checked(self, groups: tuple[Array, ...]) -> tuple[Array, ...]:
        """The groups, or an error if the form cannot show them rightly."""
        return groups

    @abc.abstractmethod
    def truncated(self, sizes: tuple[int, ...]) -> "AbstractForm":
        """The form for the first so many coefficients of each group."""

    @property
    @abc.abstractmethod
    def drifting(self) -> tuple[bool, ...]:
        """Which groups are positions, which may grow without bound."""

    @property
    @abc.abstractmethod
    def modal(self) -> tuple[bool, ...]:
        """Which groups are the amplitudes of modes, strongest first."""

    @property
    @abc.abstractmethod
    def description(self) -> str: ...


class Candidate(NamedTuple):
    """A form, and its coefficients for every snapshot of every run."""

    form: AbstractForm
    groups: tuple[Inexact[np.ndarray, "P M C"], ...]


def principal_parts(
    values: Inexact[np.ndarray, "P M n"],
) -> tuple[Inexact[np.ndarray, "n rank"], Inexact[np.ndarray, "P M rank"]]:
    """The leading modes and their amplitudes. Those of a large matrix come from a random sketch."""
    rows = widened(values.reshape(-1, values.shape[-1]))
    small = rows
    if min(rows.shape) > 4 * _MOST_MODES:
        small = np.random.default_rng(0).standard_normal((2 * _MOST_MODES, rows.shape[1]))
        for _ in range(2):
            small = np.linalg.qr(rows @ small.conj().T)[0].conj().T @ rows
    modes = np.linalg.svd(small, full_matrices=False)[2][:_MOST_MODES].T
    return modes, (rows @ modes.conj()).reshape(*values.shape[:2], -1)


def widened(values: Inexact[Array | np.ndarray, "*shape"]) -> Inexact[np.ndarray, "*shape"]:
    """In double precision, in which all fitting is done whatever JAX's setting."""
    return np.asarray(values, np.result_type(values.dtype, np.float64))
