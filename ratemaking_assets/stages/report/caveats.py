"""The committee's last chapter: what to weigh before relying on the tariff."""

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from ratemaking_assets.pipeline.step import FINAL
from ratemaking_assets.report.blocks import Block, Bullets, Heading, Section, Text
from ratemaking_assets.report.cells import counted
from ratemaking_assets.stages.report.closing import GENERAL_LIMIT, named_check, partitions_of
from ratemaking_assets.stages.report.proposal import in_plain_words

_MOST_WARNINGS = 6
_ON_THE_FIRST_PAGE = 1
_STAGES = ("tariff", "premium", "audit", "territory", "glm", "data")  # those behind the price
_STANDING = (
    "The data was checked against itself, but not audited or reconciled to the accounts.",
    "Nothing allows for customers who leave or join because of the new prices, or for reinsurance.",
    "Smoothing blurs a true step in risk, and cannot tell why an area's claims differ.",
)


def chapter(
    checks: pd.DataFrame,
    warnings: pd.DataFrame,
    sections: Sequence[Section],
    labels: Mapping[str, str],
    *,
    has_map: bool,
) -> Section:
    """The chapter, from the tables of `closing.checks_chapter` and the `sections`' own caveats.

    `labels` explains any factor that a message calls by its column.
    """
    blocks: list[Block] = []
    failed = checks[~checks["passed"].astype(bool)]
    leads, faults = [], []
    for (peril, _, check), runs in failed.groupby(["peril", "step", "check"], sort=False):
        leads.append(f"Not passed: {named_check(check, peril, partitions_of(runs['partition']))}")
        faults.append(runs["message"].iloc[-1])
    if faults:
        blocks.append(Bullets(faults, leads))

    raised = [_of(section.part, text) for section in sections for text in section.caveats]
    told = {*faults, *(text for section in sections if section.lead for text in _alerts(section))}
    bearing = [text for text in _bearing_on_the_price(warnings) if in_plain_words(text) not in told]
    points = [*raised, *bearing[:_MOST_WARNINGS]]
    if len(bearing) > _MOST_WARNINGS:
        more = counted(len(bearing) - _MOST_WARNINGS, "more warning")
        points.append(f"The appendix on checks has {more}.")
    if points:
        blocks += [Heading("Particular to this study"), Bullets(points)]
    words = set(re.findall(r"\w+", " ".join([*faults, *points])))
    if glossed := [
        f"{name} stands for “{label}”" for name, label in labels.items() if name in words
    ]:
        blocks.append(Text(f"In these messages, {'; '.join(glossed)}."))
    standing = [*_STANDING[: None if has_map else -1], GENERAL_LIMIT]
    blocks += [Heading("In general"), Bullets(standing)]
    findings = raised[:_ON_THE_FIRST_PAGE]
    if len(raised) + len(bearing) > len(findings):
        more = counted(
            len(raised) + len(bearing) - len(findings), "more point" if findings else "point"
        )
        findings.append(f"This study raises {more} to weigh.")
    return Section("Caveats", 80, blocks, findings, lead=True)


def _of(peril: str, text: str) -> str:
    return f"{peril}: {text}" if peril else text


def _alerts(section: Section) -> list[str]:
    return [block.text for block in section.blocks if isinstance(block, Text) and block.warning]


def _bearing_on_the_price(warnings: pd.DataFrame) -> list[str]:
    """The warnings of the fit that is published and of its data, from the tariff backwards."""
    final = warnings["partition"].isin(["", FINAL]) | (warnings["stage"] == "data")
    distinct = warnings[final].drop_duplicates(["peril", "message"])
    rows = pd.concat([distinct[distinct["stage"] == stage] for stage in _STAGES])
    # Every step's first warning goes before any step's second, so that no one step fills the page.
    turn = rows.groupby(["peril", "step"]).cumcount().to_numpy()
    in_turn = rows.iloc[turn.argsort(kind="stable")]
    return list(dict.fromkeys(_of(row.peril, row.message) for row in in_turn.itertuples()))
