"""A graph of seven trivial steps with the shape of the real one, for testing the engine alone."""

import pandas as pd

from ratemaking_assets.files import write_text
from ratemaking_assets.pipeline.step import Check, Result, Scope, Step, step

SOUND = Check("sound", "The step was not told to fail.")
FAULTS = {}  # (step, partition) -> an exception to raise, or False to fail the check
COMPUTED = []
STUDY = """\
[claims]
path = "claims.csv"
year = "year"
amount = "paid"
[territory]
zones = 2
"""


def write_study(folder, extra=""):
    (folder / "claims.csv").write_text("year,paid\n2023,10\n2023,20\n2024,40\n")
    (folder / "study.toml").write_text(STUDY + extra)
    return folder / "study.toml"


def done(name, run, value, **more):
    COMPUTED.append((name, run.partition))
    fault = FAULTS.get((name, run.partition))
    if isinstance(fault, BaseException):
        raise fault
    return Result(value, verdicts=[SOUND(fault is not False, "As told.")], **more)


def page(name, text):
    def publish(out):
        write_text(out / name, text)
        return [out / name]

    return publish


@step(stage="data", scope=Scope.YEAR, sources=["claims"], checks=[SOUND])
def raw_claims(run):
    """The amounts."""
    return done("raw_claims", run, run.source("claims")[["year", "claim_amount"]])


@step(
    stage="territory",
    scope=Scope.SPLIT,
    reads=["territory.zones"],
    checks=[SOUND],
    ends_main_chain=True,
)
def zones(run, raw_claims):
    """The total, shared among the zones."""
    count = run.study.territory.zones
    table = pd.DataFrame({"zone": range(count), "cost": raw_claims["claim_amount"].sum() / count})
    tables = {"zones": table} | ({"many_zones": table} if count > 4 else {})
    return done("zones", run, table, tables=tables, figures={"zones": count})


@step(stage="territory", scope=Scope.TEST, checks=[SOUND])
def evaluation(run, zones):
    """Validates the tariff."""
    return done("evaluation", run, len(zones))


@step(stage="severity", scope=Scope.TEST, checks=[SOUND])
def challenger(run, raw_claims):
    """Feeds nothing but its chapter."""
    return done("challenger", run, len(raw_claims))


@step(
    stage="tariff",
    scope=Scope.STUDY,
    checks=[SOUND],
    final_only=["zones"],
    spare=["evaluation"],
    publishes=True,
)
def tariff(run, zones, evaluation=None):
    """Publishes the final zones."""
    text = f"{len(zones)} zones, {'validated' if evaluation else 'not validated'}"
    return done("tariff", run, text, publish=page("tariff.txt", text))


@step(stage="report", scope=Scope.STUDY, checks=[SOUND])
def challenger_section(run, challenger):
    """A chapter."""
    return done("challenger_section", run, "chapter")


@step(stage="report", scope=Scope.STUDY, checks=[SOUND], after=["tariff"], publishes=True)
def report(run, **sections):
    """Publishes the chapters' names, and what failed."""
    failed = [o.step for o in run.outcomes() for verdict in o.verdicts if not verdict.passed]
    text = f"{run.study.territory.zones} zones, chapters {sorted(sections)}, failed {failed}"
    return done("report", run, text, publish=page("report.html", text))


STEPS = {item.name: item for item in list(globals().values()) if isinstance(item, Step)}
