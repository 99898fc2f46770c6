"""Run by test_devices.py in a process with four CPU devices. Prints one JSON report."""

import json

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jtr
from tests.motions import bodies


def measure(fit, mesh):
    truth = bodies.spreading()
    A = jax.device_put(truth, NamedSharding(mesh, PartitionSpec(None, "snapshots")))
    model = fit(A)
    result = model.reconstruct()
    return {
        "difference": float(np.abs(np.asarray(result) - truth).max()),
        "rate": float(model.rates[0]["stretch"]),
        "local_share": result.addressable_shards[0].data.size / A.size,
    }


def main():
    jax.config.update("jax_num_cpu_devices", 4)
    jax.config.update("jax_enable_x64", True)
    explicit, automatic = jax.make_mesh((4,), ("snapshots",)), Mesh(jax.devices(), ("snapshots",))
    known = {
        "motion": jtr.Affine(centre=44),
        "coordinates": np.outer(bodies.STEPS - 10, [0.9, 0.04]),
    }
    cases = {
        "found, explicit": (lambda A: jtr.decompose(A, 1, motion=jtr.Affine()), explicit),
        "given and encoded, automatic": (
            lambda A: jtr.decompose(A, 1, **known).encode(A),
            automatic,
        ),
    }
    print(json.dumps({name: measure(*case) for name, case in cases.items()}))


if __name__ == "__main__":
    main()
