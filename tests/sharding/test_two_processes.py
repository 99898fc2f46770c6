"""Two processes that each hold half of the snapshots get the results of one device."""

import os
import pickle
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from tests.sharding.core_on_devices import COUNT, SIZE, snapshots
from tests.sharding.two_processes import CASES


def run_both(folder):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "tests.sharding.two_processes", str(port)]
    environment = {key: value for key, value in os.environ.items() if "_proxy" not in key.lower()}
    with (folder / "log").open("a") as log:
        options = {"cwd": Path(__file__).parents[2], "env": environment, "stderr": log}
        workers = [subprocess.Popen([*command, k, folder / k], **options) for k in "01"]
    deadline = time.monotonic() + 900
    try:
        # If one fails, the other would wait for it.
        while time.monotonic() < deadline:
            codes = [worker.poll() for worker in workers]
            if any(codes) or None not in codes:
                break
            time.sleep(0.2)
    finally:
        for worker in workers:
            worker.kill()
    assert [worker.wait() for worker in workers] == [0, 0], (folder / "log").read_text()
    return [pickle.loads((folder / k).read_bytes()) for k in "01"]


@pytest.mark.skipif(sys.platform == "win32", reason="JAX has no Gloo on Windows")
def test_two_processes_keep_their_columns_and_equal_one_device(tmp_path):
    reports = run_both(tmp_path)
    for name, case in CASES.items():
        expected = case(snapshots())
        for shapes, results in (report[name] for report in reports):
            assert shapes == [(SIZE, COUNT // 4)] * 2, name
            for result, reference in zip(results, expected, strict=True):
                np.testing.assert_allclose(result, reference, atol=1e-9, err_msg=name)
