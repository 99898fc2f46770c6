"""Snapshots sharded by column over four CPU devices stay sharded, and give one device's results."""

import json
import subprocess
import sys
from pathlib import Path

import pytest


def report_of(script, cases):
    command = [sys.executable, "-m", f"tests.sharding.{script}"]
    root = Path(__file__).parents[2]
    run = subprocess.run(command, cwd=root, capture_output=True, text=True, timeout=900)
    assert run.returncode == 0, run.stderr
    report = json.loads(run.stdout)
    assert len(report) == cases
    return report.items()


def test_transport_the_searches_and_the_papers_fits_gather_nothing_large():
    for name, case in report_of("core_on_devices", 3):
        assert case["difference"] < 1e-10, name
        assert set(map(tuple, case["local_shapes"])) == {(400, 6)}, name
        assert case["gathered_share"] < 0.1, name


def test_no_device_holds_the_matrix_in_refine():
    for name, case in report_of("refine_on_devices", 2):
        assert case["change"] > 0.01, name
        assert case["difference"] < 1e-10, name
        assert case["local_share"] == 0.25, name
        assert case["largest_share"] < 1, name


def test_no_device_holds_much_more_than_its_share_in_any_program_of_decompose():
    for name, case in report_of("decompose_on_devices", 2):
        assert case["error"] < 1e-10 and case["difference"] < 1e-10, name
        assert case["local_share"] == 0.25, name
        assert 0.25 <= case["largest_share"] < 0.3, name


@pytest.mark.slow
def test_a_frame_that_stretches_stays_sharded():
    for name, case in report_of("motions_on_devices", 2):
        assert case["difference"] < 1e-4 and abs(case["rate"] - 0.04) < 1e-5, name
        assert case["local_share"] == 0.25, name
