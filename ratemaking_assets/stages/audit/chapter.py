"""The audit's chapter. It reports measurements and their limits, and passes no judgement."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ratemaking_assets.pipeline.step import Chains, Result, Run, Scope, step
from ratemaking_assets.report.blocks import Block, Chart, Heading, Section, Table, Text
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.audit import charts
from ratemaking_assets.stages.audit.exhibits import BY_ATTRIBUTE, BY_SHARE
from ratemaking_assets.stages.audit.rules import MET, UNMET
from ratemaking_assets.stages.tariff.steps import Published

_TITLE, _ORDER = "Audit", 9
_HEADERS = {
    "peril": "Peril",
    "tariff": "Tariff",
    "group": "Group",
    "against": "Against",
    "without": "Without",
    "premium_ratio": "Premium",
    "cost_ratio": "Cost",
    "ratio": "At equal risk",
    "limits": "95% limits",
    "uncapped_ratio": "With no claim capped",
    "band": "Group",
    "exposure": "Exposure",
    "premium": "Premium",
    "cost": "Cost",
    "loss_ratio": "Loss ratio",
    "measure": "Measure",
    "correlation": "Rank correlation",
    "gini": "Gini",
    "rule": "Rule",
    "limit": "Limit",
    "measured": "Measured",
    "where": "Where",
    "verdict": "Verdict",
    "zone": "Zone",
    "area": "From area",
    "to": "To area",
    "difference": "Change in deviance",
    "difference_limits": "Its 95% limits",
    "proxy_discrimination": "Proxy discrimination",
    "demographic_unfairness": "Demographic unfairness",
    "largest_change": "Largest change by the attribute alone",
}
_METHOD = (
    "The audit sets what a group is charged by zone against claims that did not make the rates. "
    "The ratio at equal risk is the group's premium over what its claims would cost at the others' "
    "loss ratio. Its limits come from leaving out each area, and each customer, in turn. The "
    "measures by attribute are those of Lindholm, Richman, Tsanakas and Wüthrich."
)
_LIMITS = (
    "The audit measures prices against claims. It does not say what causes a gap, whether the "
    "claims themselves reflect unequal treatment, or what any law requires.",
    "The audit's ratio for the new tariff is that of the same study fitted without the test rows.",
)

Tables = Mapping[str, pd.DataFrame]


@step(
    stage="audit",
    scope=Scope.STUDY,
    reads=["audit"],
    needs=[needs.AUDIT_OR_RULES],
    chains=Chains.TOTAL,
)
def audit_section(run: Run, tariff: Published) -> Result:
    """The report's chapter on the proxy audit and the rules for territory."""
    settings = run.study.audit
    return Result(chapter(tariff.audit, attribute=settings.attribute if settings else None))


def chapter(tables: Tables, *, attribute: str | None) -> Section:
    """The chapter, from the tables that are published in `tariff/audit/`."""
    blocks: list[Block] = []
    limits: list[str] = []
    findings, highlights = [], {}
    if "summary" in tables:
        summary = tables["summary"]
        blocks += _gaps(summary)
        findings += _findings(summary)
        limits += _LIMITS
        if np.isfinite(ratio := summary["ratio"].iloc[0]):
            highlights[f"Premium at equal risk, {summary['group'].iloc[0]}"] = f"{ratio:.2f}"
    if "followers" in tables:
        blocks += _by_share(tables)
        limits.append("A share by area supports an inference about areas, not about their people.")
    if "attribute" in tables:
        blocks += _by_attribute(tables, attribute or "attribute")
    if "without" in tables:
        blocks += _without(tables["without"])
    caveats = list(findings)
    if "rules" in tables:
        blocks += _rules(tables)
        findings.append(_rules_finding(tables["rules"]))
        if (tables["rules"]["verdict"] == UNMET).any():
            caveats.append(findings[-1])
    if not blocks:
        blocks.append(Text("The audit could not be made. The checks say why.", warning=True))
    method = _METHOD if "summary" in tables else ""
    return Section(
        _TITLE, _ORDER, blocks, findings, (), limits, highlights, method, caveats=caveats
    )


def _table(caption: str, rows: pd.DataFrame, formats: Mapping[str, str]) -> Table:
    """The columns that `formats` lists, under their headers."""
    shown = rows[list(formats)].rename(columns=_HEADERS)
    return Table(caption, shown, {_HEADERS[name]: spec for name, spec in formats.items()})


def _limits(lower: pd.Series, upper: pd.Series, spec: str = ".2f") -> list[str]:
    pairs = zip(lower, upper, strict=True)
    return [f"{low:{spec}} to {high:{spec}}" if np.isfinite(high) else "" for low, high in pairs]


def _findings(summary: pd.DataFrame) -> list[str]:
    """A sentence for each tariff and kind of group, on the group whose gap is the surest."""
    measured = summary[np.isfinite(summary["upper"])]
    width = np.log(measured["upper"] / measured["ratio"]).clip(lower=1e-12)
    surest = (np.log(measured["ratio"]).abs() / width).groupby(
        [measured["by"], measured["tariff"]], sort=False
    )
    findings = []
    for row in measured.loc[surest.idxmax()].itertuples():
        who = f"areas with a {row.group}" if row.by == BY_SHARE else f"policies of {row.group!r}"
        others = row.against if row.by == BY_SHARE else f"those of {row.against!r}"
        chance = "include" if row.lower <= 1 <= row.upper else "exclude"
        findings.append(
            f"Under the {row.tariff} tariff, {who} pay {row.premium_ratio:.2f} times as much as "
            f"{others}, and {row.ratio:.2f} times at equal risk. The 95% limits, {row.lower:.2f} "
            f"to {row.upper:.2f}, {chance} 1."
        )
    return findings


def _gaps(summary: pd.DataFrame) -> list[Block]:
    formats = {
        "tariff": "",
        "group": "",
        "against": "",
        "premium_ratio": ".2f",
        "cost_ratio": ".2f",
    }
    formats |= {"ratio": ".2f", "limits": "", "uncapped_ratio": ".2f"}
    return [
        Text(
            "A group may pay more because its risk is higher. The ratio at equal risk takes that "
            "out, by claims that did not make the rates: at 1.20, the group pays a fifth more than "
            "others would for the same claims. Limits that include 1 do not show that there is no "
            "gap: any gap within them is possible. Where the study sets no premium, a tariff's "
            "expected cost stands for it."
        ),
        _table(
            "Each group's premium and cost for a year, as multiples of the others'. The largest "
            "claims are capped, in proportion to their expected size.",
            summary.assign(limits=_limits(summary["lower"], summary["upper"])),
            formats,
        ),
    ]


def _experience(tables: Tables, by: str) -> list[Block]:
    if "bands" not in tables:
        return []
    bands = tables["bands"][tables["bands"]["by"] == by]
    formats = {"tariff": "", "band": "", "exposure": ",.0f", "premium": "", "cost": ""}
    caption = (
        "Premium and held-out cost for a year, on the rows that each tariff is judged by. Claims "
        "are scaled to the new tariff's expected cost, so only differences in loss ratio count."
    )
    table = _table(caption, bands, formats | {"loss_ratio": ".1%"})
    if by == BY_ATTRIBUTE:
        return [table]
    return [Chart("Premium against held-out cost, by share.", charts.experience(bands)), table]


def _by_share(tables: Tables) -> list[Block]:
    blocks = [Heading("By the group's share of an area"), *_experience(tables, BY_SHARE)]
    blocks.append(Heading("What follows the share"))
    if len(tables["followers"]):
        caption = "Correlation with the share across areas, weighted by exposure; closest first."
        blocks.append(_table(caption, tables["followers"], {"measure": "", "correlation": "+.2f"}))
    if "zones" in tables:
        caption = (
            "The published zones, sized by exposure. Those with the highest share are numbered, "
            "and all are in tariff/audit/zones.csv."
        )
        blocks.append(Chart(caption, charts.zones(tables["zones"])))
    return blocks


def _by_attribute(tables: Tables, name: str) -> list[Block]:
    formats = {"tariff": "", "proxy_discrimination": ".4f", "demographic_unfairness": ".4f"}
    return [
        Heading(f"By {name}"),
        *_experience(tables, BY_ATTRIBUTE),
        Text(
            "Both measures are shares of the variance of expected cost, from 0 to 1. Proxy "
            f"discrimination is the part that comes from using {name}, or inferring it from other "
            "factors. Demographic unfairness is the part that lies between its groups, for "
            "whatever reason. They are estimates, with no limits."
        ),
        _table(
            f"For the last column every policy was priced again in each group of {name}. A "
            "current tariff that is known only by what was paid cannot be, and has empty cells.",
            tables["attribute"],
            formats | {"largest_change": ".1%"},
        ),
    ]


def _without(table: pd.DataFrame) -> list[Block]:
    shown = table.assign(
        limits=_limits(table["lower"], table["upper"]),
        difference_limits=_limits(table["difference_lower"], table["difference_upper"], "+.3g"),
    )
    formats = {"without": "", "premium_ratio": ".2f", "ratio": ".2f", "limits": "", "gini": ".3f"}
    caption = (
        f"The gap for {table['group'].iloc[0]}, and the accuracy on the test rows, with territory "
        "smoothed and zoned again without each optional input. A rise in deviance is a loss."
    )
    formats |= {"difference": "+.3g", "difference_limits": ""}
    return [Heading("Without the optional inputs"), _table(caption, shown, formats)]


def _rules(tables: Tables) -> list[Block]:
    rules = tables["rules"]

    def figure(value: float, key: str) -> str:
        if key.endswith(("step", "crease", "weight")):
            return f"{value:.1%}"
        return f"{value:.3f}" if key.endswith("relativity") else f"{value:,.0f}"

    rows = list(rules.itertuples())
    shown = rules.assign(
        limit=["" if pd.isna(r.limit) else f"{r.bound} {figure(r.limit, r.key)}" for r in rows],
        measured=[figure(row.measured, row.key) for row in rows],
    )
    caption = "The study's rules, measured on the published zones. No law is built in."
    columns = dict.fromkeys(
        [*rules.filter(["peril"]), "rule", "limit", "measured", "where", "verdict"], ""
    )
    exhibit = replace(_table(caption, shown, columns), flagged=list(rules["verdict"] == UNMET))
    blocks: list[Block] = [Heading("Rules for territory"), exhibit]
    if "bridged_zones" in tables:
        caption = "These zones are in one piece only by a link across water or a gap in the map."
        bridged = tables["bridged_zones"]
        columns = dict.fromkeys(bridged.filter(["peril"]), "") | {"zone": "", "area": "", "to": ""}
        blocks.append(_table(caption, bridged, columns))
    return blocks


def _rules_finding(rules: pd.DataFrame) -> str:
    if unmet := rules.loc[rules["verdict"] == UNMET, "rule"].tolist():
        named = "; ".join(rule[0].lower() + rule[1:] for rule in unmet)
        return f"The zones do not meet {len(unmet)} of the study's rules: {named}."
    return f"The zones meet the study's {(rules['verdict'] == MET).sum()} rule(s) for territory."
