import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

DEFAULT_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def pytest_make_parametrize_id(val, argname):
    """Bytes make no id: a zip or gzip holds its time of making, which differs between workers."""
    return argname if isinstance(val, bytes) else None


def require(found, reason):
    """Skip where something outside the project is missing; in CI that is a failure."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return found


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets."""
    folder = Path(os.environ.get("RATEMAKING_DATA", DEFAULT_DATA))
    require(folder.is_dir(), f"no public data in {folder}: set RATEMAKING_DATA")
    return folder


@pytest.fixture(scope="session")
def belgium(public_data):
    """The Belgian policies under the file's own column names. Do not change it in place."""
    import warnings

    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the file declares no encoding
        table = rdata.read_rda(public_data / "belgium" / "beMTPL97.rda")["beMTPL97"]
    return table.rename(columns=str).reset_index(drop=True)


@pytest.fixture(scope="session")
def chromium():
    """The path of a Chromium browser."""
    return require(shutil.which("chromium"), "chromium is not on the PATH")


@pytest.fixture
def make_run(tmp_path):
    """Builds the `Run` for calling a step directly: `make_run(territory={"zones": 5})`."""
    from ratemaking_assets.pipeline.step import Facts, Run
    from ratemaking_assets.study import Study

    def make(*, partition="final", facts=None, sources=None, outcomes=(), **sections):
        policies = {"path": "policies.csv", "year": "year", "exposure": "exposure"}
        policies |= {"area": "area", "claim_count": "claim_count", "claim_amount": "claim_amount"}
        return Run(
            study=Study.model_validate({"policies": policies, **sections}),
            facts=facts or Facts(True, True, True, True, True, True, True),
            partition=partition,
            out=tmp_path,
            source=(sources or {}).get,
            outcomes=lambda: outcomes,
            manifest=lambda: {"inputs": [], "study": {}, "versions": {}, "seed": 0},
        )

    return make


@pytest.fixture(scope="session")
def postgres_url():
    """The URL of a real PostgreSQL server on loopback, started for this test session."""
    found = shutil.which("pg_ctl") or max(
        Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"), default=""
    )
    tools = Path(require(found, "PostgreSQL's server is not installed")).resolve().parent
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        user = "postgres" if os.geteuid() == 0 else None  # the server refuses to run as root
        if user:
            shutil.chown(folder, user)

        def call(tool, *arguments):
            command = [tools / tool, "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        call("initdb", "--auth=trust", "--username=actuary", "--encoding=UTF8", "--no-sync")
        options = f"-p {port} -k {folder} -c listen_addresses=127.0.0.1 -c fsync=off"
        call("pg_ctl", "start", "--wait", "-l", f"{folder}/log", "-o", options)
        try:
            yield f"postgresql+psycopg2://actuary:s3cret-word@127.0.0.1:{port}/postgres"
        finally:
            call("pg_ctl", "stop", "-m", "immediate")
