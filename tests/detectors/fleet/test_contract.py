import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness.cluster import ROOT


@pytest.mark.timeout(900)  # it compiles the whole engine, beside three other test processes
def test_every_predictor_and_check_keeps_the_contract_with_bounds_checks_on():
    """The checks are compiled in, so this takes a process and a cache of its own."""
    variables = {
        "NUMBA_BOUNDSCHECK": "1",
        "NUMBA_OPT": "0",
        "NUMBA_CACHE_DIR": str(ROOT / ".pytest_cache/bounds"),
    }
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "--tb=short", Path(__file__).with_name("contract.py")],
        cwd=ROOT,
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-5000:]
