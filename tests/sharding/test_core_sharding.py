"""Snapshots sharded by column stay sharded through transport, the searches and both fits."""

import json
import subprocess
import sys
from pathlib import Path


def test_sharded_results_equal_one_devices_and_nothing_large_is_gathered():
    script = Path(__file__).with_name("core_on_devices.py")
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=900)
    assert run.returncode == 0, run.stderr
    report = json.loads(run.stdout)
    assert len(report) == 3
    for name, case in report.items():
        assert case["difference"] < 1e-10, name
        assert set(map(tuple, case["local_shapes"])) == {(400, 6)}, name
        assert case["gathered_share"] < 0.1, name
