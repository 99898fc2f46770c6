"""Run by test_devices.py in a process with four CPU devices. Prints one JSON report."""

import contextlib
import json
import math
import re

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jtr

SIZE, COUNT = 400, 24


def snapshots():
    x, j = np.arange(SIZE)[:, None], np.arange(COUNT)
    waves = [(1.0, 100 + 7.3 * j), (0.6, 250 - 4.4 * j)]
    return sum(height * np.exp(-(((x - centre) / 9) ** 2)) for height, centre in waves)


def basics(A):
    shifts = jtr.find_shifts(A, 0, jtr.Roll())
    result, model = jtr.transport_reversal(A, 2), jtr.reversed_pod(A, 2, shifts=shifts + 0.3)
    matrices = jtr.transport(A, -shifts), result.reconstruct(), model.reconstruct()
    return *(A - matrix for matrix in matrices), shifts, result.shifts, model.frames[0].modes


def options(A):
    def loss(A):
        return jtr.reversed_pod(A, 2, pivot=jtr.pivot_map(A)).error

    return (
        jax.grad(loss)(A),
        jtr.transport(A, np.linspace(-3, 9, COUNT), jtr.VariableSpeed(np.linspace(1, 2, SIZE))),
        jtr.find_shifts(A, 0, jtr.Roll(), penalty=jtr.Penalty(order=2, speeds=[-4.4, 7.3])),
        jtr.reversed_pod(A[:5], 2, jtr.Roll(), shifts=np.arange(COUNT)).reconstruct(),
    )


def largest_gather(hlo):
    """The most numbers that any all-gather or all-reduce yields in one array."""
    results = re.findall(r"= (.*?) all-(?:gather|reduce)(?:-start)?\(", hlo)
    shapes = [shape for result in results for shape in re.findall(r"\[([\d,]*)\]", result)]
    return max((math.prod(json.loads(f"[{shape}]")) for shape in shapes), default=0)


def measure(function, expected, mesh, context, jit):
    A = jax.device_put(snapshots(), NamedSharding(mesh, PartitionSpec(None, mesh.axis_names)))
    gathered = 0
    with jax.set_mesh(mesh) if context else contextlib.nullcontext():
        if jit:
            function = jax.jit(function).lower(A).compile()
            gathered = largest_gather(function.as_text())
        results = function(A)
    pairs = zip(results, expected, strict=True)
    return {
        "difference": max(float(np.abs(np.asarray(a) - b).max()) for a, b in pairs),
        "local_shapes": [r.addressable_shards[0].data.shape for r in results if r.shape == A.shape],
        "gathered_share": gathered / A.size,
    }


def main():
    jax.config.update("jax_num_cpu_devices", 4)
    jax.config.update("jax_enable_x64", True)
    meshes = {
        "automatic": Mesh(np.array(jax.devices()).reshape(2, 2), ("hosts", "cards")),
        "explicit": jax.make_mesh((4,), ("snapshots",)),
    }
    cases = [
        (basics, "automatic", False, False),
        (basics, "explicit", True, True),
        (options, "explicit", False, True),
    ]
    expected = {f: jax.device_get(f(snapshots())) for f in (basics, options)}
    report = {}
    for function, mesh, context, jit in cases:
        name = f"{function.__name__}, {mesh}{', set_mesh' * context}{', jit' * jit}"
        report[name] = measure(function, expected[function], meshes[mesh], context, jit)
    print(json.dumps(report))


if __name__ == "__main__":
    main()
