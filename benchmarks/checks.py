"""How often the WARN checks on cost raise a false alarm, on simulated books with nothing wrong.

python benchmarks/checks.py [BOOKS]   that many books of each size; by default 10
"""

import sys
import tempfile
from collections import Counter

from common import show

from ratemaking_assets.examples import simulate
from ratemaking_assets.pipeline.builder import open_builder
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.summary import Verdict
from ratemaking_assets.pipeline.workspace import Workspace

STEPS = ("tariff_cost", "tariff_reversals", "tariff_influence")
SIZES = (15_000, 90_000)  # policy-years, over three years


def verdicts(policies: int, seed: int) -> list[Verdict]:
    """Those of `STEPS` on one book, with the demo's settings."""
    book = simulate(areas=100, regions=10, years=3, policies=policies, seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        project = Project(Workspace(book.write(folder, file_type="parquet")))
        with open_builder(project) as builder:
            attempts = [builder.build(unit) for unit in project.units(project.graph.needed(STEPS))]
    assert not builder.failures, builder.failures[0].message
    return [v for a in attempts if a.unit.step.name in STEPS for v in a.outcome.verdicts]


if __name__ == "__main__":
    books = int(sys.argv[1]) if sys.argv[1:] else 10
    for policies in SIZES:
        print(f"{books} books of {policies:,} policy-years")
        alarms: Counter[str] = Counter()
        for seed in range(books):
            for verdict in verdicts(policies, seed):
                alarms[verdict.check] += not verdict.passed
                if not verdict.passed:
                    print(f"  seed {seed}: {verdict.message}")
        for check, count in alarms.items():
            show(f"False alarms, {check}", count)
