"""Runs that are killed, interrupted or out of disk space."""

import json
import random
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from ratemaking_assets.pipeline import run_study
from ratemaking_assets_tests.pipeline import studies
from ratemaking_assets_tests.pipeline.studies import copy_study, differences, edit, published

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def revision(tmp_path_factory):
    """A study with a published tariff whose settings have since changed, and its next results."""
    study = studies.small_study(tmp_path_factory.mktemp("old"), years=2)
    edit(study, "zones = 5", 'zones = 5\nsmoother = "credibility"')
    assert run_study(study, only=["tariff"]).ok
    edit(study, "zones = 5", "zones = 4")
    edit(study, '"power", "bonus"', '"power"')
    undisturbed = copy_study(study, tmp_path_factory.mktemp("new"))
    assert run_study(undisturbed, only=["tariff"]).ok
    return study, undisturbed.parent / "results"


def assert_whole(out, old, new):
    """Each visible table is the old or the new one, and the tariff is all of one of them."""
    before, after = studies.tables(old), studies.tables(new)
    for name, body in studies.tables(out).items():
        assert body in (before.get(name), after.get(name)), name
    assert published(out / "tariff") in (published(old / "tariff"), published(new / "tariff"))
    assert json.loads((out / "manifest.json").read_text())["results"]


def test_sigkill_at_twenty_points_never_shows_half_a_result(revision, tmp_path):
    study, new = revision
    script = Path(__file__).with_name("killer.py")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, script], **pipes) as killer:

        def run(copy, point):
            print(json.dumps([str(copy), point]), file=killer.stdin, flush=True)
            return json.loads(killer.stdout.readline())

        status, points = run(copy_study(study, tmp_path / "count"), 0)
        assert status == 0
        rng, publishing = random.Random(0), points * 9 // 10
        for point in [
            *rng.sample(range(1, publishing), 12),
            *rng.sample(range(publishing, points), 8),
        ]:
            copy = copy_study(study, tmp_path / str(point))
            out = copy.parent / "results"
            assert run(copy, point)[0] == -signal.SIGKILL
            assert_whole(out, study.parent / "results", new)
            assert run(copy, 0)[0] == 0
            assert not differences(studies.tables(out), studies.tables(new)), point
            assert published(out / "tariff") == published(new / "tariff")
            assert not list(out.rglob(".partial-*"))
            shutil.rmtree(copy.parent)


def test_a_full_disk_loses_nothing(revision, tmp_path):
    study, new = revision
    size = sum(path.stat().st_size + 4096 for path in study.parent.rglob("*"))
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", f"size={size + 1_200_000}", "tmpfs", disk]
    real = subprocess.run(mount, capture_output=True).returncode == 0

    def limit_file_size():  # where no disk can be mounted, writes fail at a size limit instead
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    try:
        copy = copy_study(study, disk)
        done = subprocess.run(
            [*studies.COMMAND, "run", copy, "--only", "tariff"],
            capture_output=True,
            text=True,
            preexec_fn=None if real else limit_file_size,
        )
        assert done.returncode == 1
        assert "Free some space" in done.stderr, done.stderr
        assert "Traceback" not in done.stderr
        assert_whole(disk / "results", study.parent / "results", new)
        assert published(disk / "results/tariff") == published(study.parent / "results/tariff")
        roomy = copy_study(copy, tmp_path / "roomy")
    finally:
        if real:
            subprocess.run(["umount", disk], check=True)
    assert run_study(roomy, only=["tariff"]).ok
    assert not differences(studies.tables(roomy.parent / "results"), studies.tables(new))


def test_ctrl_c_stops_the_run_and_the_next_one_goes_on(revision, tmp_path):
    study, new = revision
    copy, log = copy_study(study, tmp_path / "copy"), tmp_path / "log"
    with studies.background([*studies.COMMAND, "run", copy, "--only", "tariff"], log) as process:
        studies.wait_for(lambda: "glm_residuals" in log.read_text())
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
    assert "Stopped" in log.read_text()
    assert "Traceback" not in log.read_text()
    assert "zones [final]" not in log.read_text()
    summary = run_study(copy, only=["tariff"])
    assert ("cleaned_data", "2025") not in summary.computed
    assert not differences(studies.tables(summary.out), studies.tables(new))
