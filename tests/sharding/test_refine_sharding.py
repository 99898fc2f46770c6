"""Snapshots sharded by column stay sharded through `refine`."""

import json
import subprocess
import sys
from pathlib import Path


def test_sharded_refinement_equals_one_devices_and_no_device_holds_the_matrix():
    command = [sys.executable, "-m", "tests.sharding.refine_on_devices"]
    root = Path(__file__).parents[2]
    run = subprocess.run(command, cwd=root, capture_output=True, text=True, timeout=900)
    assert run.returncode == 0, run.stderr
    report = json.loads(run.stdout)
    assert len(report) == 2
    for name, case in report.items():
        assert case["change"] > 0.01, name
        assert case["difference"] < 1e-10, name
        assert case["local_share"] == 0.25, name
        assert case["largest_share"] < 1, name
