"""The product installed outside the checkout: from a wheel, a git URL, and on old libraries."""

import os
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

from ratemaking_assets_tests.pipeline import studies

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
UV = [sys.executable, "-m", "uv", "--quiet", "--no-python-downloads"]


def call(*command, cwd):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(requirement, folder):
    """The `ratemaking` command of a new environment, which borrows this one's libraries.

    A path in a .pth file brings the libraries but not their own .pth files, so the checkout's
    editable install is out of reach.
    """
    venv.create(folder / "env")
    python = folder / "env/bin/python"
    libraries = Path(sysconfig.get_path("purelib", vars={"base": folder / "env"}))
    pip = [sys.executable, "-m", "pip", "--python", python]
    call(*pip, "install", "--quiet", "--no-deps", requirement, cwd=folder)
    (libraries / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    where = call(python, "-c", "import ratemaking_assets as r; print(r.__file__)", cwd=folder)
    assert Path(where.strip()).is_relative_to(libraries)
    return folder / "env/bin/ratemaking"


def assert_works(command, folder, public_data):
    call(command, "example", "sweden", "--from", public_data, cwd=folder)
    assert "ready to run" in call(command, "check", "data/sweden/study.toml", cwd=folder)
    with studies.ui(folder / "data/sweden/study.toml", [command], cwd=folder) as url:
        nodes = studies.graphql(url, "{assetNodes{assetKey{path}}}")["assetNodes"]
        assert {"assetKey": {"path": ["raw_claims"]}} in nodes


def test_the_wheel_holds_every_file_and_runs_the_demo(tmp_path, public_data):
    call("git", "clone", "--quiet", ROOT, "source", cwd=tmp_path)
    call(sys.executable, "-m", "build", "--outdir", tmp_path, "source", cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed == set(
        call("git", "ls-files", "ratemaking_assets", cwd=tmp_path / "source").split()
    )
    command = install(wheel, tmp_path)
    assert_works(command, tmp_path, public_data)
    summary = call(command, "demo", cwd=tmp_path)
    assert str(tmp_path / "ratemaking-demo/report.html") in summary
    assert "simulated" in summary
    assert "Left out" not in summary
    assert "WARN" not in summary


def test_a_git_url_installs(tmp_path, public_data):
    assert_works(install(f"git+{ROOT.as_uri()}", tmp_path), tmp_path, public_data)


def lower_bounds():
    """Every dependency, with those of the users' extras, pinned to its declared lower bound."""
    extras = [lines for name, lines in PROJECT["optional-dependencies"].items() if name != "dev"]
    for line in [*PROJECT["dependencies"], *(line for lines in extras for line in lines)]:
        requirement = Requirement(line)
        (lowest,) = (each.version for each in requirement.specifier if each.operator == ">=")
        yield f"{requirement.name}=={lowest}"


def test_the_declared_lower_bounds_run_a_study_to_a_tariff(tmp_path):
    call("git", "clone", "--quiet", ROOT, "source", cwd=tmp_path)
    venv.create(tmp_path / "env")
    python, command = tmp_path / "env/bin/python", tmp_path / "env/bin/ratemaking"
    call(*UV, "pip", "install", "--python", python, "./source", *lower_bounds(), cwd=tmp_path)
    folder = studies.small_study(tmp_path / "book", years=2).parent
    assert "--read" in call(command, "score", "--help", cwd=folder)
    call(command, "init", "simulated/policies", "--out", "draft.toml", cwd=folder)
    assert "ready to run" in call(command, "check", "study.toml", cwd=folder)
    assert "report.html" in call(command, "run", "study.toml", cwd=folder)
    call(command, "score", "results/tariff", "simulated/policies", "--out", "s.csv", cwd=folder)
    claims = pd.concat(map(pd.read_csv, (folder / "simulated/claims").glob("*.csv")))
    scored = pd.read_csv(folder / "s.csv")
    assert scored["expected_cost"].sum() == pytest.approx(claims["paid"].sum(), rel=1e-6)


@pytest.mark.parametrize(
    "platform", ["x86_64-pc-windows-msvc", "aarch64-apple-darwin", "x86_64-manylinux_2_28"]
)
def test_every_dependency_has_wheels_for_each_python_that_is_admitted(platform, monkeypatch):
    monkeypatch.setenv("MACOSX_DEPLOYMENT_TARGET", "14.0")
    versions = list(SpecifierSet(PROJECT["requires-python"]).filter(f"3.{n}" for n in range(30)))
    assert versions[0] == "3.11"
    for version in versions:
        target = ["--python-version", version, "--python-platform", platform]
        pinned = ["--constraint", "constraints.txt", "--only-binary", ":all:"]
        call(*UV, "pip", "compile", "pyproject.toml", *target, *pinned, cwd=ROOT)
