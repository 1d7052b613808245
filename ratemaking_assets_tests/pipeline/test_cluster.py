"""More than one machine: a real Dask scheduler and workers, and a real PostgreSQL, on loopback."""

import os
import sys
import threading
from contextlib import ExitStack, contextmanager

import pandas as pd
import pytest

from ratemaking_assets.core.parallel import cluster
from ratemaking_assets.errors import InputError
from ratemaking_assets.pipeline import run_study
from ratemaking_assets.pipeline.instance import open_instance
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.workspace import Workspace
from ratemaking_assets_tests.inputs import peril_books
from ratemaking_assets_tests.pipeline import studies
from ratemaking_assets_tests.stepping import run_files

pytestmark = pytest.mark.slow
DASK = [sys.executable, "-m", "dask"]


@contextmanager
def on_a_cluster(study, folder, *names):
    """Point `study` at a new cluster. Gives a client, and the process of each named worker."""
    from distributed import Client

    port = studies.free_port()
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    study.write_text(f'{study.read_text()}[run]\nscheduler = "{address}"\n')
    with ExitStack() as stack:

        def start(name, *arguments):
            command = [*DASK, *arguments, *local]
            return stack.enter_context(studies.background(command, folder / name, cwd=folder))

        start("scheduler.log", "scheduler", "--port", str(port))
        workers = [
            start(f"{name}.log", "worker", address, "--name", name, "--nthreads", "1", "--no-nanny")
            for name in names
        ]
        client = stack.enter_context(Client(address, timeout=120, set_as_default=False))
        client.wait_for_workers(len(names), timeout=120)
        yield client, workers


def assert_same_tables(here, there):
    for name in studies.differences(studies.tables(here), studies.tables(there)):
        # An array's alignment, which pickling changes, can move the last digit of a sum.
        pd.testing.assert_frame_equal(
            pd.read_csv(here / name), pd.read_csv(there / name), rtol=1e-9
        )


def test_workers_give_the_local_results_though_one_is_killed(finished, study, tmp_path):
    with on_a_cluster(study, tmp_path, "victim", "survivor") as (client, (victim, _)):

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
    assert_same_tables(finished.parent / "results", tmp_path / "remote")


def test_perils_are_fitted_on_the_workers_and_get_the_local_rates(tmp_path, monkeypatch):
    text = peril_books.BY_VALUE.replace("zones = 3", "zones = 3\nshared_zones = true")
    study = peril_books.write(tmp_path / "study", text, *peril_books.book())
    assert run_files(study, "tariff").ok
    at_home, compute = set(), Project.compute

    def watched(project, unit, **options):
        at_home.add((unit.step.name, unit.partition))
        return compute(project, unit, **options)

    monkeypatch.setattr(Project, "compute", watched)
    with on_a_cluster(study, tmp_path, "worker"):
        summary = run_study(study, only=["tariff"], out=tmp_path / "remote")
    assert summary.ok, summary.failure
    fits = ("standardising_glm", "smoothed_residuals", "zones", "territory_glm", "rate_tables")
    expected = {(f"{peril}/{fit}", "final") for peril in peril_books.HOLDERS for fit in fits}
    assert expected <= set(summary.computed) - at_home
    assert ("rate_tables", "final") in at_home  # the total's
    assert_same_tables(study.parent / "results", tmp_path / "remote")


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
