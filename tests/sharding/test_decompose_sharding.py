"""Snapshots sharded by column stay sharded through every program that `decompose` runs."""

import json
import subprocess
import sys
from pathlib import Path


def test_sharded_fits_equal_one_devices_and_no_device_holds_much_more_than_its_share():
    command = [sys.executable, "-m", "tests.sharding.decompose_on_devices"]
    root = Path(__file__).parents[2]
    run = subprocess.run(command, cwd=root, capture_output=True, text=True, timeout=900)
    assert run.returncode == 0, run.stderr
    report = json.loads(run.stdout)
    assert len(report) == 2
    for name, case in report.items():
        assert case["error"] < 1e-10 and case["difference"] < 1e-10, name
        assert case["local_share"] == 0.25, name
        assert 0.25 <= case["largest_share"] < 0.3, name
