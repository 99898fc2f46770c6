"""`decompose` on two processes joined by `jax.distributed`, against one. Each has one core."""

import functools
import json
import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec
from jaxlib import _jax

import jtr
from experiments._measure import Row, duration, timed
from experiments._report import ROOT
from experiments.speed._data import six_modes, six_modes_paths

SIZE, COUNT, ROUNDS = 4096, 1000, 3
OPTIONS = {
    "known shifts": {"rank": (3, 3), "shifts": SIZE * six_modes_paths(COUNT), "tol": 1e-6},
    "unknown shifts": {"rank": 6},
}


def join(port: str, process: int, processes: int, devices: int) -> None:
    """Everything listens on the loopback interface. JAX has no option that tells Gloo so."""
    address = f"127.0.0.1:{port}"
    _jax.make_gloo_tcp_collectives = functools.partial(
        _jax.make_gloo_tcp_collectives, hostname="127.0.0.1"
    )
    jax.config.update("jax_enable_compilation_cache", False)  # With it, JAX 0.12 hangs here.
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", devices)
    jax.config.update("jax_cpu_collectives_implementation", "gloo")
    jax.distributed.initialize(
        address,
        processes,
        process,
        cluster_detection_method="deactivate",
        coordinator_bind_address=address,
    )


def work(port: str, process: int, processes: int) -> dict[str, list[float]]:
    """First and warm times. One process holds both shards, so that it runs the same programs."""
    jax.config.update("jax_enable_x64", True)
    join(port, process, processes, 2 // processes)
    sharding = NamedSharding(jax.make_mesh((2,), ("snapshots",)), PartitionSpec(None, "snapshots"))
    own = np.split(six_modes(SIZE, COUNT), processes, axis=1)[process]
    A, times = jax.make_array_from_process_local_data(sharding, own), {}
    for name, options in OPTIONS.items():
        fit = functools.partial(jtr.decompose, A, progress=False, **options)
        first, model = timed(fit)
        assert model.error < 1e-6
        times[name] = [first, min(timed(fit)[0] for _ in range(ROUNDS))]
    jax.distributed.shutdown()
    return times


def measured(processes: int) -> dict[str, list[float]]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    workers = [
        subprocess.Popen(
            [sys.executable, "-m", __name__, *map(str, (port, process, processes))],
            cwd=ROOT,
            env={name: value for name, value in os.environ.items() if "_proxy" not in name.lower()},
            stdout=subprocess.PIPE,
            preexec_fn=functools.partial(os.sched_setaffinity, 0, {core}),
        )
        for process, core in enumerate(sorted(os.sched_getaffinity(0))[:processes])
    ]
    try:
        return json.loads(workers[0].communicate(timeout=900)[0].splitlines()[-1])
    finally:
        for worker in workers:
            worker.kill()


def rows(data: Path) -> Iterator[Row]:
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        return
    one, two = measured(1), measured(2)
    for name, (first, warm) in two.items():
        speedup = one[name][1] / warm
        serial = min(max(2 / speedup - 1, 0), 1)
        eight, many = (1 / (serial + (1 - serial) / count) for count in (8, 64))
        yield Row(
            f"`decompose` on two processes, {name}, N = {SIZE}, M = {COUNT}",
            duration(first),
            duration(warm),
            f"one process: {duration(one[name][1])}",
            f"efficiency {speedup / 2:.0%}; by Amdahl's law {eight:.2g}× as fast on 8 processes "
            f"and {many:.2g}× on 64",
        )


if __name__ == "__main__":
    print(json.dumps(work(sys.argv[1], *map(int, sys.argv[2:]))))
