"""Scoring policies that are in the user's own columns."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ratemaking_assets.columns import PREMIUM
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.caveats import warn_of
from ratemaking_assets.core.levels import numbers
from ratemaking_assets.core.zone_labels import zone_column
from ratemaking_assets.tariff.ages import age_notes
from ratemaking_assets.tariff.covers import cover_notes
from ratemaking_assets.tariff.itemising import itemised
from ratemaking_assets.tariff.layout import read_policies
from ratemaking_assets.tariff.lookup import Notes
from ratemaking_assets.tariff.model import Basis, Tariff
from ratemaking_assets.tariff.rating import Rated, rate, require_basis
from ratemaking_assets.tariff.storage import load_tariff

KEPT_SUFFIX = "_input"


@dataclass(frozen=True)
class Scored:
    table: pd.DataFrame
    notes: dict[str, int]  # rows by note
    renamed: dict[str, str]  # input columns whose names the results needed


def score(
    tariff: Tariff | Path | str,
    policies: pd.DataFrame,
    *,
    by: Basis = "zone",
    exposure: str | float | None = None,
    explain: bool = False,
) -> pd.DataFrame:
    """`policies` with `zone`, `expected_claims`, `expected_cost` and `note`.

    A tariff made without amounts gives no cost, and one made without counts no claims. One with a
    premium adds `uncapped_premium` and `new_premium`, which is capped against the study's premium
    column. If `policies` lack that column, a warning says that nothing is capped.

    With perils those are totals, beside `expected_claims_NAME` and `expected_cost_NAME`, which are
    0 without the cover. Unless the perils share their zones, each has its `zone_NAME`.

    Args:
        tariff: A tariff or its folder.
        policies: With the columns named as in its study. One that has the name of a result is kept
            with "_input" after its name.
        by: Which territory relativity applies.
        exposure: A column, or a number in the study's unit, in place of the study's.
        explain: Whether to add `exposure_years`, `base_rate` and each relativity. Their product is
            the expected cost or, without amounts, the expected claims.

    Returns:
        A copy of `policies` with the results.
    """
    tariff = tariff if isinstance(tariff, Tariff) else load_tariff(tariff)
    # The reader refuses a table without rows, so it is given a blank one.
    readable = policies if len(policies) else policies.reindex([0])
    values = read_policies(tariff, readable, exposure=exposure).values.head(len(policies))
    result = scored(tariff, values, policies, by=by, explain=explain)
    noted = [
        f"{rows:,} row(s) have the note: {note}." for note, rows in result.notes.items() if rows
    ]
    warn_of([*cap_warnings(tariff, values, "table"), *noted])
    return result.table


def cap_warnings(tariff: Tariff, values: pd.DataFrame, source: str) -> list[str]:
    """A sentence if the tariff has caps and the `source` of `values` has no premium to cap by."""
    pricing = tariff.premium
    if pricing is None or not pricing.bounds.has_caps or PREMIUM in values:
        return []
    return [f"The {source} has no column {pricing.columns[0]!r}, so no premium is capped."]


def scored(
    tariff: Tariff,
    values: pd.DataFrame,
    original: pd.DataFrame,
    *,
    by: Basis,
    explain: bool = False,
) -> Scored:
    """`original` with the scores of `values`, the same rows in canonical form."""
    require_basis(by)
    rated = rate(tariff, values, layout=tariff.layout)
    premiums, premium_notes = _premiums(rated, values, by)
    notes = age_notes(values) | cover_notes(values, tariff) | rated.notes | premium_notes
    results = {
        **_zones(rated, len(values)),
        **({"expected_claims": rated.expected("frequency", by)} if tariff.has_counts else {}),
        **({"expected_cost": rated.expected("cost", by)} if tariff.has_cost else {}),
        **_by_peril(rated, by),
        **premiums,
        "note": _joined(notes, len(values)),
        **(itemised(rated, values, by) if explain else {}),
    }
    renamed = {}
    for name in [name for name in results if name in original]:
        renamed[name] = name + KEPT_SUFFIX
        while renamed[name] in original:
            renamed[name] += KEPT_SUFFIX
    counts = {note: int(rows.sum()) for note, rows in notes.items()}
    return Scored(original.rename(columns=renamed).assign(**results), counts, renamed)


def _zones(rated: Rated, rows: int) -> dict[str, "pd.api.extensions.ExtensionArray"]:
    """The column `zone`, or `zone_NAME` for each peril if they share none."""
    if rated.perils and not rated.tariff.shared_zones:
        return {f"zone_{name}": _zones(own, rows)["zone"] for name, own in rated.perils.items()}
    zone = rated.placed.zone if rated.placed else np.zeros(rows, dtype=np.int64)
    territory = rated.tariff.territory
    return {"zone": zone_column(zone, territory.labels if territory else ())}


def _by_peril(rated: Rated, by: Basis) -> dict[str, Floats]:
    return {
        f"{column}_{name}": own.expected(measure, by)
        for name, own in rated.perils.items()
        for measure, column in (("frequency", "expected_claims"), ("cost", "expected_cost"))
        if measure in own.tariff.measures
    }


def _premiums(rated: Rated, values: pd.DataFrame, by: Basis) -> tuple[dict[str, Floats], Notes]:
    """The columns of premium, if the tariff has one, and the rows that could not be capped."""
    if (pricing := rated.tariff.premium) is None:
        return {}, {}
    exposure = numbers(values, "exposure")
    current = numbers(values, PREMIUM) if PREMIUM in values else None
    uncapped, new = pricing.premiums(rated.expected("cost", by), exposure, current, by=by)
    notes = {}
    if current is not None and (unpaid := ~(current > 0) & (exposure > 0)).any():
        notes["no current premium above zero: not capped"] = unpaid
    return {"uncapped_premium": uncapped, "new_premium": new}, notes


def _joined(notes: Notes, rows: int) -> "pd.api.extensions.ExtensionArray":
    """Each row's notes as one text. A text is made once for each combination that occurs."""
    texts, codes = [""], np.zeros(rows, dtype=np.int64)
    for note, where in notes.items():
        before, again = np.unique(codes[where], return_inverse=True)
        codes[where] = len(texts) + again
        texts += [f"{texts[code]}; {note}".removeprefix("; ") for code in before]
    return pd.array(texts, dtype="str").take(codes)
