"""One of two processes joined by `jax.distributed`, each with two CPU devices.

A case takes the snapshots and returns arrays, of which the first is shaped like the snapshots.
"""

import pickle
import sys
from pathlib import Path

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import NamedSharding, PartitionSpec

import jtr
from experiments.speed.processes import join
from tests.sharding.core_on_devices import COUNT, snapshots


def fitted(model):
    assert "relative error" in repr(model), "every process can print the summary"
    return model.reconstruct(), model.shifts, model.error


CASES = {
    "transport": lambda A: [jtr.transport(A, np.linspace(-9, 9, COUNT))],
    "transport_reversal": lambda A: fitted(jtr.transport_reversal(A, 2)),
    "reversed_pod": lambda A: fitted(jtr.reversed_pod(A, operator=jtr.Roll(), energy=0.8)),
    "decompose": lambda A: fitted(jtr.decompose(A, 2)),
    "refine": lambda A: fitted(jtr.refine(jtr.reversed_pod(A, 1, jtr.Roll()), A, steps=2)),
}


def main(port, process, output):
    jax.config.update("jax_enable_x64", True)
    join(port, int(process), 2, 2)
    sharding = NamedSharding(jax.make_mesh((4,), ("snapshots",)), PartitionSpec(None, "snapshots"))
    own_columns = np.split(snapshots(), 2, axis=1)[int(process)]
    A = jax.make_array_from_process_local_data(sharding, own_columns)
    report = {}
    for name, case in CASES.items():
        results = case(A)
        shapes = [shard.data.shape for shard in results[0].addressable_shards]
        report[name] = shapes, multihost_utils.process_allgather(results, tiled=True)
    Path(output).write_bytes(pickle.dumps(report))
    jax.distributed.shutdown()


if __name__ == "__main__":
    main(*sys.argv[1:])
