"""Run by test_core_sharding.py in a process with four CPU devices. Prints one JSON report."""

import contextlib
import json
import math
import re

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jtr

SIZE, COUNT = 72, 12


def snapshots():
    x, j = np.arange(SIZE)[:, None], np.arange(COUNT)
    waves = [(1.0, 20 + 2.3 * j), (0.6, 50 - 1.4 * j)]
    return sum(height * np.exp(-(((x - centre) / 3) ** 2)) for height, centre in waves)


def basics(A):
    shifts = jtr.find_shifts(A, 0)
    result = jtr.transport_reversal(A, 2)
    return A - jtr.transport(A, -shifts), A - result.reconstruct(), shifts, result.shifts


def options(A):
    previous = np.maximum(np.arange(COUNT) - 1, 0)
    return (
        jax.grad(lambda A: (jtr.find_shifts(A, previous) ** 2).sum())(A),
        jtr.transport(A, np.linspace(-3, 9, COUNT), jtr.VariableSpeed(np.linspace(1, 2, SIZE))),
        jtr.find_shifts(A, 0, jtr.Roll(), penalty=jtr.Penalty(order=2)),
        jtr.find_shifts(A, 0, jtr.Roll(), penalty=jtr.Penalty(whole_path=True)),
    )


def largest_gather(hlo):
    """The most numbers that any all-gather yields."""
    results = re.findall(r"= (.*?) all-gather(?:-start)?\(", hlo)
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
        "local_shapes": [result.addressable_shards[0].data.shape for result in results[:2]],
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
        (basics, "automatic", True, True),
        (basics, "explicit", False, False),
        (basics, "explicit", False, True),
        (basics, "explicit", True, False),
        (basics, "explicit", True, True),
        (options, "automatic", False, True),
        (options, "explicit", True, True),
    ]
    expected = {f: jax.device_get(f(snapshots())) for f in (basics, options)}
    report = {}
    for function, mesh, context, jit in cases:
        name = f"{function.__name__}, {mesh}{', set_mesh' * context}{', jit' * jit}"
        report[name] = measure(function, expected[function], meshes[mesh], context, jit)
    print(json.dumps(report))


if __name__ == "__main__":
    main()
