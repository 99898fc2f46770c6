"""Run by test_devices.py in a process with four CPU devices. Prints one JSON report."""

import json

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jtr
from tests.handmade import pulse
from tests.sharding.refine_on_devices import largest_array

SIZE = COUNT = 256  # large enough that the solver's own tables are smaller than the snapshots
PATHS = np.outer([0.5, -0.3], np.arange(COUNT))


def snapshots():
    cells = np.arange(SIZE)[:, None]
    return pulse(cells, 60 + PATHS[0], SIZE, 5) + 0.6 * pulse(cells, 150 + PATHS[1], SIZE, 7)


def record_programs(programs):
    """Keep the text of all that is compiled, since discovery runs many programs."""
    from jax._src import compiler

    original = compiler.compile_or_get_cached

    def compile_and_record(*args, **kwargs):
        executable = original(*args, **kwargs)
        programs.extend(module.to_string() for module in executable.hlo_modules())
        return executable

    compiler.compile_or_get_cached = compile_and_record


def measure(fit, mesh, programs):
    expected = fit(snapshots())
    A = jax.device_put(snapshots(), NamedSharding(mesh, PartitionSpec(None, mesh.axis_names)))
    programs.clear()
    model = fit(A)
    result = model.reconstruct()
    largest = max(largest_array(text + " f64[]") for text in programs)
    pairs = (result, expected.reconstruct()), (model.shifts, expected.shifts)
    return {
        "difference": max(float(np.abs(np.asarray(a) - b).max()) for a, b in pairs),
        "error": float(model.error),
        "local_share": result.addressable_shards[0].data.size / A.size,
        "largest_share": largest / A.size,
    }


def main():
    jax.config.update("jax_num_cpu_devices", 4)
    jax.config.update("jax_enable_x64", True)
    record_programs(programs := [])
    explicit = jax.make_mesh((4,), ("snapshots",))
    automatic = Mesh(np.array(jax.devices()).reshape(2, 2), ("hosts", "cards"))
    cases = {
        "found, explicit": (lambda A: jtr.decompose(A, 2), explicit),
        "given, automatic": (lambda A: jtr.decompose(A, (1, 1), shifts=PATHS), automatic),
    }
    print(json.dumps({name: measure(*case, programs) for name, case in cases.items()}))


if __name__ == "__main__":
    main()
