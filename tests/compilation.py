"""A pytest plugin that makes compiling cheap: most tests compile much and compute little.

Tests run with LLVM's optimisations off. Mark a test or a module that computes enough to repay them
with `pytest.mark.optimised`. `pytest --default-compiler` compiles everything as users do.
Settings go into the environment too, so that workers, subprocesses and notebooks follow them.
"""

import gc
import os
import shutil
import tempfile
from pathlib import Path

import jax
import pytest

# They halve the time to compile or better. Later versions of XLA abort on the first.
FLAGS_OF_JAX_0_10 = "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
MOST_MAPPINGS = 20_000


def set_option(name, value):
    jax.config.update(name, value)
    os.environ[name.upper()] = str(value)


def pytest_addoption(parser):
    parser.addoption("--default-compiler", action="store_true", help="compile as users do")


def pytest_configure(config):
    config.addinivalue_line("markers", "optimised: the test's programs are worth optimising")
    if hasattr(config, "workerinput"):
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Idle threads spin on the workers' cores.
    if jax.__version_info__[:2] == (0, 10) and not config.getoption("--default-compiler"):
        os.environ["XLA_FLAGS"] = f"{FLAGS_OF_JAX_0_10} {os.environ.get('XLA_FLAGS', '')}"
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.mkdtemp(prefix="jtr-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
        set_option("jax_compilation_cache_dir", folder)
    set_option("jax_persistent_cache_min_compile_time_secs", 0.0)


def pytest_collection_finish():
    gc.freeze()  # Tracing sets off many collections, and each would walk all that was imported.


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    optimised = item.get_closest_marker("optimised") or item.config.getoption("--default-compiler")
    set_option("jax_disable_most_optimizations", not optimised)


@pytest.fixture(autouse=True, scope="module")
def room_for_programs():
    """Each live program holds memory mappings, and XLA crashes at Linux's limit of 65,530."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > MOST_MAPPINGS:
        jax.clear_caches()
