"""`ratemaking compare`: two tariffs side by side. A is the first, and B the second."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ratemaking_assets.core.display import Shown
from ratemaking_assets.core.levels import numbers
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.evaluation.comparison import Scorecard
from ratemaking_assets.files import tariff_id
from ratemaking_assets.inputs.tables import Column
from ratemaking_assets.study.data import Dialect
from ratemaking_assets.tariff import exhibits, movement
from ratemaking_assets.tariff.accuracy import PUBLISHED
from ratemaking_assets.tariff.differences import Difference, differences
from ratemaking_assets.tariff.layout import read_policies
from ratemaking_assets.tariff.model import Basis, Tariff
from ratemaking_assets.tariff.rating import Rated, rate, require_basis
from ratemaking_assets.tariff.storage import load_tariff

_CLAIMS, _COST, _CUSTOMER = " claims", " cost", " customer"  # no factor's label has the space
_SAME_TOTAL = 1e-9


@dataclass(frozen=True)
class Side:
    """One of the two tariffs, and where it was read."""

    tariff: Tariff
    folder: Path
    manifest: Mapping[str, Any]

    def __str__(self) -> str:
        identity = tariff_id(exhibits.folder_of(self.folder))
        return f"{self.folder} ({identity})" if identity else str(self.folder)


@dataclass(frozen=True)
class Comparison(Shown):
    """What going from tariff `a` to tariff `b` does.

    `differences` are those of the settings and data, if they are known. `areas` has each area's
    `old` and `new` relativity and its `change`. `prices` is by policy if there were policies, and
    otherwise by area. `accuracy` has `rows, tariff, deviance, gini`, and `verdict` reads it.
    """

    a: Side
    b: Side
    by: Basis
    differences: list[Difference] | None
    areas: pd.DataFrame
    prices: movement.PriceChanges | None
    accuracy: pd.DataFrame
    verdict: str
    double_lift: pd.DataFrame | None = None
    warnings: tuple[str, ...] = ()

    def settings(self) -> list[str]:
        """Lines on what differs in the settings and data."""
        if self.differences is None:
            return ["The settings and data behind one of them are not known."]
        return list(map(str, self.differences)) or ["The settings and data are the same."]

    def dislocation(self) -> list[str]:
        """Sentences on zones and prices."""
        prices = [str(self.prices)] if self.prices else []
        zones = movement.zone_moves(self.a.tariff, self.b.tariff)
        return [*prices, *zones, *movement.largest_moves(self.areas)]

    def parts(self) -> dict[str, list[str]]:
        """The lines for the terminal, by title."""
        bands = self.prices.bands().query("share > 0") if self.prices else pd.DataFrame()
        spread = [
            f"{row.change:>14}  {row.share:6.1%} of the exposure" for row in bands.itertuples()
        ]
        scores = [
            f"{row.tariff} on {row.rows}: deviance {row.deviance:.5g}, Gini {row.gini:z.3f}"
            for row in self.accuracy.itertuples()
        ]
        return {
            "Tariffs": [f"A: {self.a}", f"B: {self.b}"],
            "What differs, from A to B": self.settings(),
            f"Dislocation, rated by {self.by}": [*self.dislocation(), *spread],
            "Accuracy": [*scores, self.verdict],
            "Warnings": list(self.warnings),
        }

    def _shown_table(self) -> pd.DataFrame:
        return self.accuracy


def compare(
    a: Path | str,
    b: Path | str,
    policies: pd.DataFrame | Path | str | None = None,
    *,
    by: Basis = "zone",
    exposure: str | float | None = None,
    claims: str | None = None,
    cost: str | None = None,
    dialect: Dialect | None = None,
) -> Comparison:
    """Set two tariffs side by side.

    Args:
        a: The folder of the tariff to start from.
        b: The folder of the other.
        policies: Policies to price with both, as for `score`. Without them prices are compared
            through territory alone, and accuracy is what each tariff's own run measured.
        by: Which territory relativity applies.
        exposure: A column or a number, in place of the study's exposure.
        claims: The policies' column of claim counts. Default: the study's, if they have it.
        cost: Their column of claim amounts, likewise. It is used if both tariffs have costs.
        dialect: How to read the file, where that cannot be detected.

    Returns:
        The comparison, whose `parts` are what the command shows.
    """
    require_basis(by)
    if policies is None and (exposure or claims or cost or dialect):
        message = (
            "--exposure, --claims, --cost and --read describe the policies, and there are none."
        )
        raise InputError(Problem(message, "Name their file with --policies."))
    first, second = (Side(load_tariff(x), Path(x), exhibits.read_manifest(x)) for x in (a, b))
    differing = differences(first.manifest, second.manifest)
    areas = movement.area_changes(first.tariff, second.tariff, by)
    alone = movement.territory_changes(areas)
    accuracy, verdict = _as_validated(first, second, by)
    comparison = Comparison(first, second, by, differing, areas, alone, accuracy, verdict)
    currencies = {side.tariff.currency for side in (first, second)} - {None}
    warnings = ["The tariffs are in different currencies."] if len(currencies) > 1 else []
    if policies is None:
        warnings.append("Add --policies to compare whole prices, with the level and the factors.")
        return replace(comparison, warnings=tuple(warnings))

    source = policies if isinstance(policies, pd.DataFrame) else Path(policies)
    more = _outcome_columns(second, claims, cost)
    rated, rows = {}, {}
    for name, side in (("A", first), ("B", second)):
        read = read_policies(side.tariff, source, exposure=exposure, dialect=dialect, more=more)
        rows[name] = read.values
        rated[name] = rate(side.tariff, read.values, layout=side.tariff.layout)
        warnings += map(str, read.notices)
        warnings += [f"{name}, {x.sum():,} rows: {note}" for note, x in rated[name].notes.items()]
    prices = movement.price_changes(rated["A"], rows["A"], rated["B"], rows["B"], by)
    if prices is None:
        message = "no row has a price under both tariffs."
        file = str(source) if isinstance(source, Path) else ""
        raise InputError(
            Problem(message, "Check the exposure, and that both give cost or both claims.", file)
        )
    comparison = replace(comparison, prices=prices, warnings=tuple(dict.fromkeys(warnings)))
    return _with_scores(comparison, rated, rows["B"])


def _as_validated(a: Side, b: Side, by: Basis) -> tuple[pd.DataFrame, str]:
    """What each tariff's run measured on its test rows, and how the two stand."""
    tests = {}
    for name, side in (("A", a), ("B", b)):
        if (stored := exhibits.read_exhibit(side.folder, exhibits.ACCURACY)) is not None:
            basis = by if side.tariff.territory else "zone"
            own = stored[(stored["tariff"] == PUBLISHED) & (stored["by"] == basis)]
            tests[name] = own.assign(rows="the test split " + own["split"], tariff=name)
    if not tests:
        return pd.DataFrame(), "Neither folder records a test. Give --policies with their claims."
    table = pd.concat(tests.values()).sort_values("split", kind="stable", ignore_index=True)
    if len(tests) == 1:
        verdict = f"Only {next(iter(tests))} records a test. Give --policies with their claims."
    else:
        verdict = _on_shared_tests(tests["A"], tests["B"])
    return table[["rows", "tariff", "deviance", "gini"]], verdict


def _on_shared_tests(a: pd.DataFrame, b: pd.DataFrame) -> str:
    """Which did better on the splits in which both met the same exposure and the same claims."""
    totals = ["exposure", "actual"]
    a, b = (tests.set_index("split").reindex(columns=[*totals, "deviance"]) for tests in (a, b))
    a, b = a.align(b, join="inner", axis=0)
    same = np.isclose(a[totals], b[totals], rtol=_SAME_TOTAL, atol=0).all(axis=1)
    if not same.any():
        return "The two runs were tested on other rows or claims, so these do not compare."
    where = f"On the test rows that they share ({', '.join(a.index[same])}), which neither had seen"
    gap = b["deviance"][same].mean() / a["deviance"][same].mean() - 1
    if round(gap, 4) == 0:
        return f"{where}, their deviance is the same."
    return (
        f"{where}, {'B' if gap < 0 else 'A'} has less deviance: B's differs by {gap:+.2%}. "
        "The folders cannot tell whether that is beyond chance."
    )


def _outcome_columns(side: Side, claims: str | None, cost: str | None) -> dict[str, Column]:
    """The columns by which to judge: those that were named, or else the study's if present."""
    named = {_CLAIMS: claims, _COST: cost}
    study = side.manifest.get("study", {}).get("policies") or {}
    usual = {_CLAIMS: study.get("claim_count"), _COST: study.get("claim_amount")}
    columns = {
        label: Column(name, "number", required=bool(claims or cost))
        for label, name in (named if claims or cost else usual).items()
        if isinstance(name, str)
    }
    keys = study.get("customer") or study.get("id") or []
    for number, key in enumerate([keys] if isinstance(keys, str) else keys):
        columns[f"{_CUSTOMER} {number}"] = Column(key, "code", required=False)
    return columns


def _with_scores(
    comparison: Comparison, rated: Mapping[str, Rated], rows: pd.DataFrame
) -> Comparison:
    """`comparison` with the accuracy on `rows`, if they have claims to judge by."""
    on_cost = _COST in rows and all(own.tariff.has_cost for own in rated.values())
    label, measure = (_COST, "cost") if on_cost else (_CLAIMS, "frequency")
    lack = "The policies have no claims to judge by. Name them with --claims or --cost."
    if label not in rows or not all(measure in own.tariff.measures for own in rated.values()):
        return replace(comparison, warnings=(*comparison.warnings, lack))
    actual = numbers(rows, label)
    if on_cost and _CLAIMS in rows:  # a row without claims often leaves its amount empty
        actual = np.where(np.isnan(actual) & (numbers(rows, _CLAIMS) == 0), 0.0, actual)
    expected = {name: own.expected(measure, comparison.by) for name, own in rated.items()}
    usable = np.isfinite(actual) & (actual >= 0) & (expected["A"] > 0) & (expected["B"] > 0)
    if not actual[usable].sum() > 0:
        return replace(comparison, warnings=(*comparison.warnings, lack))
    warnings = comparison.warnings
    if left_out := int((~usable).sum()):
        warnings += (f"Accuracy leaves out {left_out:,} rows without a price or usable claims.",)

    actual, keys = actual[usable], rows[usable].filter(like=_CUSTOMER)
    level = {name: mu[usable] * actual.sum() / mu[usable].sum() for name, mu in expected.items()}
    customer = keys.groupby(list(keys), dropna=False).ngroup() if keys.shape[1] else None
    scores = Scorecard(
        actual,
        level,
        exposure=numbers(rows, "exposure")[usable],
        family="tweedie" if on_cost else "poisson",
        policy=customer,
    )
    what = f"the policies' {label.strip()}"
    table = scores.summary("A").rename(columns={"model": "tariff"}).assign(rows=what)
    gap, lower, upper = scores.difference("B", "A")
    standing = "beats" if upper < 0 else "loses to" if lower > 0 else "is within chance of"
    verdict = (
        f"On {what} B {standing} A: its deviance differs by {gap:+z.3g} (95% limits {lower:+z.3g} "
        f"to {upper:+z.3g}). If they were fitted on these claims, that favours the more detailed."
    )
    accuracy = pd.concat([comparison.accuracy, table[["rows", "tariff", "deviance", "gini"]]])
    return replace(
        comparison,
        accuracy=accuracy.reset_index(drop=True),
        verdict=f"{comparison.verdict} {verdict}" if len(comparison.accuracy) else verdict,
        double_lift=scores.double_lift("B", "A"),
        warnings=warnings,
    )
