"""Run by test_devices.py in a process with four CPU devices. Prints one JSON report."""

import json
import math
import re
from dataclasses import replace

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jtr
from tests import handmade


def largest_array(hlo):
    """The most numbers in any array that one device holds."""
    shapes = re.findall(r"\b[fc]\d+\[([\d,]*)\]", hlo)
    return max(math.prod(json.loads(f"[{shape}]")) for shape in shapes)


def measure(model, values, mesh):
    def refined(model, A):
        return jtr.refine(model, A, steps=4, operator=jtr.Upwind()).reconstruct()

    def plain(model):
        return jax.tree.map(np.asarray, model)

    A = jax.device_put(values, NamedSharding(mesh, PartitionSpec(None, mesh.axis_names)))
    compiled = jax.jit(refined).lower(plain(model), A).compile()
    result, expected = compiled(plain(model), A), np.asarray(refined(model, values))
    return {
        "change": float(np.abs(expected - model.reconstruct()).max()),
        "difference": float(np.abs(np.asarray(result) - expected).max()),
        "local_share": result.addressable_shards[0].data.size / A.size,
        "largest_share": largest_array(compiled.as_text()) / A.size,
    }


def main():
    jax.config.update("jax_num_cpu_devices", 4)
    jax.config.update("jax_enable_x64", True)
    # Enough snapshots that the optimiser's memory is smaller than they are.
    cells, steps = np.arange(128.0), np.arange(128.0)
    profile, path = handmade.pulse(cells, 20, 128), (0.7 * steps).round()
    values = handmade.pulse(cells[:, None], 20 + 0.7 * steps, 128, 3.3)
    compact = handmade.model([handmade.frame(profile, path, np.ones(128))], values.shape)
    greedy = replace(
        handmade.greedy()[0],
        pivots=jax.device_put(np.stack([profile, profile**2], 1)),
        shifts=jax.device_put(np.stack([path, path], 1)),
        scales=jax.device_put(np.tile([0.8, 0.1], (128, 1))),
        packed_cutoffs=jax.device_put(np.full((16, 128, 2), 255, np.uint8)),
    )
    automatic = Mesh(np.array(jax.devices()).reshape(2, 2), ("hosts", "cards"))
    report = {
        "compact, explicit": measure(compact, values, jax.make_mesh((4,), ("snapshots",))),
        "greedy, automatic": measure(greedy, values, automatic),
    }
    print(json.dumps(report))


if __name__ == "__main__":
    main()
