import os
import subprocess
import sys
from pathlib import Path

import pytest


def test_replicates_are_sharded_over_four_host_devices():
    pytest.importorskip("jax")
    # JAX fixes its devices as it starts, so these checks need a process of their own.
    checks = Path(__file__).with_name("on_four_devices.py")
    settings = {"PLATFORMS": "cpu", "NUM_CPU_DEVICES": "4"}
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", checks],
        env=os.environ | {f"JAX_{name}": value for name, value in settings.items()},
        capture_output=True,
        text=True,
        check=False,
    )
    assert run.returncode == 0, run.stdout + run.stderr
