import subprocess
import sys

import pytest

from ratemaking_assets.pipeline.forking import can_fork

SCRIPT = """
import os, time
import lightgbm, numpy as np
from ratemaking_assets.pipeline.forking import beside

x = np.random.default_rng(0).random((5000, 4))
def boost():
    lightgbm.train({"num_threads": 2, "verbose": -1}, lightgbm.Dataset(x, x[:, 0]), 3)

boost()
with beside(boost) as copy:
    assert copy.poll(wait=True)
with beside(lambda: 1 / 0) as copy:
    assert copy.poll(wait=True) is False
with beside(lambda: time.sleep(600)) as copy:
    pass
assert not os.path.exists(f"/proc/{copy.pid}")
"""


@pytest.mark.skipif(not can_fork(), reason="needs Linux and two cores")
def test_a_copy_survives_openmp_reports_failure_and_ends_with_its_block():
    assert subprocess.run([sys.executable, "-c", SCRIPT], timeout=300).returncode == 0
