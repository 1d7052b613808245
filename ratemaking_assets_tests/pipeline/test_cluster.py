"""More than one machine: a real Dask scheduler and workers, and a real PostgreSQL, on loopback."""

import os
import sys
import threading
from contextlib import ExitStack

import pandas as pd
import pytest

from ratemaking_assets.core.parallel import cluster
from ratemaking_assets.errors import InputError
from ratemaking_assets.pipeline import run_study
from ratemaking_assets.pipeline.instance import open_instance
from ratemaking_assets.pipeline.workspace import Workspace
from ratemaking_assets_tests.pipeline import studies

pytestmark = pytest.mark.slow
DASK = [sys.executable, "-m", "dask"]


def test_workers_give_the_local_results_though_one_is_killed(finished, study, tmp_path):
    from distributed import Client

    port = studies.free_port()
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    study.write_text(f'{study.read_text()}[run]\nscheduler = "{address}"\n')
    with ExitStack() as stack:

        def start(name, *arguments):
            command = [*DASK, *arguments, *local]
            return stack.enter_context(studies.background(command, tmp_path / name, cwd=tmp_path))

        start("scheduler.log", "scheduler", "--port", str(port))
        victim, _ = (
            start(f"{name}.log", "worker", address, "--name", name, "--nthreads", "1", "--no-nanny")
            for name in ("victim", "survivor")
        )
        client = stack.enter_context(Client(address, timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)

        def work(dask_scheduler):
            busy = {w.name: len(w.processing) for w in dask_scheduler.workers.values()}
            return dask_scheduler.n_tasks, busy

        def kill_in_mid_task():
            studies.wait_for(
                lambda: (w := client.run_on_scheduler(work))[0] > 20 and w[1]["victim"]
            )
            victim.kill()

        killer = threading.Thread(target=kill_in_mid_task, daemon=True)
        killer.start()
        summary = run_study(study, out=tmp_path / "remote")
        assert summary.ok, summary.failure
        assert victim.poll() == -9
        assert list(client.run_on_scheduler(work)[1]) == ["survivor"]
    here, there = finished.parent / "results", tmp_path / "remote"
    for name in studies.differences(studies.tables(here), studies.tables(there)):
        # An array's alignment, which pickling changes, can move the last digit of a sum.
        pd.testing.assert_frame_equal(
            pd.read_csv(here / name), pd.read_csv(there / name), rtol=1e-9
        )


def test_an_absent_scheduler_is_a_clear_error():
    import dask

    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        pytest.raises(InputError, match=r"run\.scheduler.*no Dask scheduler"),
        cluster(f"tcp://127.0.0.1:{studies.free_port()}"),
    ):
        pass


def test_dagster_keeps_its_runs_in_postgres(postgres_url, tmp_path, monkeypatch):
    import sqlalchemy

    study = studies.small_study(tmp_path, extra='[run]\npostgres_env = "RUNS_URL"\n', years=2)
    with pytest.raises(InputError, match="RUNS_URL"):
        run_study(study, only=["subregions"])
    monkeypatch.setitem(os.environ, "RUNS_URL", postgres_url)
    assert run_study(study, only=["subregions"]).ok
    engine = sqlalchemy.create_engine(postgres_url)
    with engine.connect() as connection:
        statuses = connection.exec_driver_sql("select status from runs").scalars().all()
    engine.dispose()
    assert set(statuses) == {"SUCCESS"}
    with open_instance(Workspace(study)) as instance:
        assert len(instance.get_runs()) == len(statuses)
    password = sqlalchemy.make_url(postgres_url).password.encode()
    assert not [f for f in tmp_path.rglob("*") if f.is_file() and password in f.read_bytes()]
