"""Models and their data written down from formulas, so that no test has to wait for a fit."""

import jax
import numpy as np

import jtr

N, M = 64, 24
CELLS, STEPS = np.arange(N, dtype=float), np.arange(M, dtype=float)


def pulse(cells, centre, period=N, width=3.0):
    return np.exp(-((((cells - centre + period / 2) % period - period / 2) / width) ** 2))


def frame(profile, shifts, amplitudes=None):
    amplitudes = np.ones(M) if amplitudes is None else amplitudes
    arrays = profile[..., None], amplitudes[None].astype(profile.dtype), shifts
    return jtr.Frame(*map(jax.device_put, arrays))


def model(frames, shape, operator=None, error=1e-3, **more):
    error = jax.device_put(np.float64(error))
    return jtr.Decomposition(tuple(frames), operator or jtr.Spectral(), error, shape, **more)


def crossing():
    """Pulses from cells 40 and 20 at +2.5 and -1 cells a snapshot: +2.5 and -1 km/s. Both wrap."""
    values = pulse(CELLS[:, None], 40 + 2.5 * STEPS) + 0.5 * pulse(CELLS[:, None], 20 - STEPS)
    frames = frame(pulse(CELLS, 40), 2.5 * STEPS), frame(0.5 * pulse(CELLS, 20), -STEPS)
    labels = {"names": ("p",), "units": ("Pa",), "x_names": ("x",), "x_units": ("km",)}
    data = jtr.Snapshots(
        values, 10 + 0.5 * CELLS, 3 + 0.5 * STEPS, t_name="t", t_units="s", **labels
    )
    return model(frames, (N, M)), data


def front():
    """A front from cell 10 at +3 cells a snapshot, which leaves by an open end."""
    wide = np.arange(160.0)
    profile = 2 - np.tanh((np.where(wide < 80, wide, wide - 160) - 10) / 2)
    values = 2 - np.tanh((CELLS[:, None] - 10 - 3 * STEPS) / 2)
    frames = [frame(profile, 3 * STEPS)]
    return model(frames, (N, M), jtr.Lagrange(3), boundary="open"), jtr.Snapshots(values)


def fields():
    """Two complex fields of very different sizes, on one path."""
    scales = np.array([1.0, 1e6])
    profile = scales[:, None] * pulse(CELLS, 30) * np.exp(2j * np.pi * CELLS * 4 / N)
    turning = np.exp(0.3j * STEPS)
    values = np.stack([np.roll(profile, 2 * j, 1) * turning[j] for j in range(M)], -1)
    data = jtr.Snapshots(values, fields=True, names=("a", "b"), units=(None, "V"))
    frames = [frame(profile, 2 * STEPS, turning)]
    return model(frames, (2, N, M), field_scales=jax.device_put(scales)), data


def plane():
    """On a (y, x) grid, a blob from cell (5, 8) at (1, 2) cells a snapshot, and one that stays."""
    y, x = np.arange(20.0), np.arange(32.0)
    moving = np.outer(pulse(y, 5, 20, 2), pulse(x, 8, 32, 2))
    still = 0.5 * np.outer(pulse(y, 14, 20), pulse(x, 24, 32))
    values = np.stack([np.roll(moving, (j, 2 * j), (0, 1)) + still for j in range(M)], -1)
    frames = frame(moving, np.outer(STEPS, [1, 2])), frame(still, np.zeros((M, 2)))
    labels = {"x_names": ("y", "x"), "x_units": ("m", "m"), "t_name": "t", "t_units": "s"}
    data = jtr.Snapshots(
        values, (2 * y, 2 * x), 4 * STEPS, names=("rain",), units=("mm",), **labels
    )
    return model(frames, values.shape, jtr.Roll()), data


def greedy():
    """`crossing`, with the first pulse rounded to whole cells, as two greedy iterations."""
    shifts = np.stack([np.round(2.5 * STEPS), -STEPS], 1)
    first, second = pulse(CELLS[:, None], 40 + shifts[:, 0]), pulse(CELLS[:, None], 20 - STEPS) / 2
    left = np.linalg.norm(second) / np.linalg.norm(first + second)
    arrays = (
        np.stack([pulse(CELLS, 40), pulse(CELLS, 20)], 1),
        shifts,
        np.tile([1.0, 0.5], (M, 1)),
        np.packbits(np.stack([first, second], -1) > 1e-14, axis=0),
        np.array([0, 1]),
        np.array([0, 0]),
        np.array([1.0, left, 1e-14]),
        np.array(2),
        np.array(1),
    )
    result = jtr.TransportReversal(*map(jax.device_put, arrays), jtr.Roll())
    return result, jtr.Snapshots(**(vars(crossing()[1]) | {"values": first + second}))


CASES = {case.__name__: case for case in (crossing, front, fields, plane, greedy)}
