"""`Trajectory`: what a solve returns."""

import equinox as eqx
from jaxtyping import Array, Bool, Float, Int

SUCCESS, UNREPRESENTED, UNRELIABLE, BLEW_UP, STALLED, NOT_FINITE = range(6)
MESSAGES = (
    "The solve succeeded.",
    "The modes cannot represent the initial state, or it is too faint to place the frames. Train "
    "on runs that start more like it, or raise the dimension.",
    "The estimated error of the solve grows to a large part of the data's variation. The model "
    "may be far from its training runs: see the residual that `solve` returns. If its waves reach "
    "an end of the grid and those of the runs did not, give boundary= to the fit.",
    "The reduced model blew up. Try another dimension, or train on runs nearer to this one.",
    "The solve stalled: its steps became too short or too many. The model may be stiff, or may "
    "have reached states with NaN rates. Try solver=diffrax.Kvaerno5(), or raise max_steps.",
    "The rates are NaN or infinite at the initial state. Check rhs and the parameter.",
)


class Trajectory(eqx.Module):
    """The states of a reduced model over time.

    Attributes:
        times: Those that were asked for.
        states: The amplitudes and then the coordinates at each time. After a failure they are NaN.
        status: 0 for success; 1 if the modes cannot represent the initial state; 2 if the residual
            grows large; 3 if the model blew up; 4 if the solve stalled; 5 if the rates were not
            finite at the start.
        residual: An estimate of the error at each time, relative to the size of the training runs.
        steps: How many the solver tried.
    """

    times: Float[Array, " M"]
    states: Float[Array, "n M"]
    status: Int[Array, ""]
    residual: Float[Array, " M"]
    steps: Int[Array, ""]
    _rank: int = eqx.field(static=True)

    @property
    def ok(self) -> Bool[Array, ""]:
        """Whether the status is 0."""
        return self.status == SUCCESS

    @property
    def message(self) -> str:
        """The status in words, with what to try next."""
        return MESSAGES[int(self.status)]

    @property
    def amplitudes(self) -> Float[Array, "rank M"]:
        """In units of the variation of the training runs."""
        return self.states[..., : self._rank, :]

    @property
    def coordinates(self) -> Float[Array, "Q M"]:
        """Those of all frames, as `ReducedModel.coordinate_names` lists them."""
        return self.states[..., self._rank :, :]
