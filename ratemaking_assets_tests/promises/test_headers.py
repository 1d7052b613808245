"""Released output columns keep working.

headers.txt holds the header of every CSV file that a release wrote for the study below. A table
may gain columns, but must keep these in their order. Lines are only ever added or lengthened.
"""

from pathlib import Path

from ratemaking_assets_tests.pipeline import studies
from ratemaking_assets_tests.stepping import run_files


def test_every_released_table_keeps_its_columns(tmp_path):
    study = studies.small_study(tmp_path, years=2)
    studies.ask_for_every_table(study)
    summary = run_files(study)
    assert summary.ok, summary.failure
    written = studies.tables(summary.out)
    pinned = Path(__file__).with_name("headers.txt").read_text(encoding="utf-8").splitlines()
    broken = {}
    for name, header in (line.split(": ", 1) for line in pinned):
        released = header.split(",")
        present = written.get(name, b"").decode().partition("\n")[0].split(",")
        if [column for column in present if column in released] != released:
            broken[name] = {"released": released, "present": present}
    assert not broken
