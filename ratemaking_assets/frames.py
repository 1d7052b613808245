"""From a user's DataFrames to the tables that the methods take, with no study file."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ratemaking_assets import inputs
from ratemaking_assets.columns import Factors
from ratemaking_assets.core.caveats import warns
from ratemaking_assets.core.display import Shown
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.portfolio.reconcile import discrepancies
from ratemaking_assets.inputs.vocabulary import Vocabulary
from ratemaking_assets.pipeline.catalogue import by_year
from ratemaking_assets.pipeline.frames import stack, tidy
from ratemaking_assets.pipeline.review import review_study
from ratemaking_assets.stages.data.cleaning import clean_year, share_verdict
from ratemaking_assets.stages.data.mapping import grid_over, with_cells
from ratemaking_assets.stages.glm.losses import adjust_losses
from ratemaking_assets.study import Study
from ratemaking_assets.study.loading import study_from
from ratemaking_assets.study.steering import steering_of
from ratemaking_assets.tariff.layout import layout_of
from ratemaking_assets.tariff.model import Layout

__all__ = ["Book", "read_frames"]

_BY_A_RUN = "Write a study file for this, and use `run_study`."


@dataclass(frozen=True)
class Book(Shown):
    """A portfolio in the canonical tables of `ratemaking_assets.columns`.

    Attributes:
        policies: The usable rows, ready to be rated: `claim_amount` is capped, trended and
            developed as `losses` says, and `excess_amount` is what lies above the cap.
        claims: The claims with a usable amount, as they were paid.
        areas: The areas, with polygons wherever they have a place.
        factors: The rating factors, for `standardise`.
        layout: Your names for the columns, for `build_tariff`.
        set_aside: Every row that is not used, with the reason.
        reconciliation: Rows, exposure, claims and amounts, from input to output.
        warnings: What the reader noticed, and what it set aside.
    """

    policies: pd.DataFrame
    claims: pd.DataFrame | None
    areas: pd.DataFrame | None
    factors: Factors
    layout: Layout
    set_aside: pd.DataFrame
    reconciliation: pd.DataFrame
    warnings: tuple[str, ...]

    def _shown_table(self) -> pd.DataFrame:
        totals = self.policies.filter(
            ["year", "exposure", "claim_count", "claim_amount", "excess_amount"]
        )
        return totals.groupby("year", as_index=False).sum()


@warns()
def read_frames(
    *,
    policies: Mapping[str, Any],
    claims: Mapping[str, Any] | None = None,
    areas: Mapping[str, Any] | None = None,
    factors: Mapping[str, Any] | None = None,
    losses: Mapping[str, Any] | None = None,
    cleaning: Mapping[str, Any] | None = None,
) -> Book:
    """Read, check, clean and cap tables that are in memory, as a run does with files.

    Each argument has the keys of the study's section of that name. In place of `path`, the key
    `table` holds a DataFrame or a GeoDataFrame, which is not changed. Messages count its rows
    from 1.

    Args:
        policies: The `table` of policies, and which column is which.
        claims: The same for a table of claims, if the policies do not hold them.
        areas: The same for a table of areas, with polygons or coordinates.
        factors: The `categorical` and `numeric` rating factors, and any controls on them.
        losses: How claims are capped, developed and trended. By default large ones are capped.
        cleaning: What is set aside, and how much may be.

    Returns:
        The book, whose tables go to `standardise` and the other methods.
    """
    study = _study(
        {"policies": policies, "claims": claims, "areas": areas},
        {"factors": factors, "losses": losses, "cleaning": cleaning},
    )
    read = inputs.read_inputs(study)
    warnings = [*map(str, read.notices), *review_study(study, Vocabulary.of(study, read))]
    places = read.areas
    assert read.policies is not None
    if "area" not in read.policies and "latitude" in read.policies:
        places = grid_over(read.policies, study.territory)

    years = {
        year: clean_year(rows, own_claims, places, study)
        for year, rows, own_claims in by_year(read)
    }
    for year, cleaned in years.items():
        verdict = share_verdict(cleaned, study)
        faults = [
            *discrepancies(cleaned.reconciliation),
            *([] if verdict.passed else [verdict.message]),
        ]
        if faults:
            raise InputError(f"In {year}: {' '.join(faults)}")
        if len(cleaned.set_aside):
            warnings.append(f"In {year}: {verdict.message} See `set_aside`.")

    def stacked(name: str) -> Any:
        tables = [getattr(cleaned, name) for cleaned in years.values()]
        return None if tables[0] is None else stack([tidy(table) for table in tables])

    resolved, paid = study.factors.resolve(), stacked("claims")
    return Book(
        policies=adjust_losses(stacked("policies"), paid, study.losses, resolved)[0],
        claims=paid,
        areas=None if places is None else with_cells(places, study.territory),
        factors=replace(resolved, steering=steering_of(study.factors)),
        layout=layout_of(study),
        set_aside=stacked("set_aside"),
        reconciliation=stacked("reconciliation"),
        warnings=tuple(warnings),
    )


def _study(
    sources: Mapping[str, Mapping[str, Any] | None],
    settings: Mapping[str, Mapping[str, Any] | None],
) -> Study:
    """The study of these sections, whose `sources` hold their tables."""
    document = {name: dict(keys) for name, keys in settings.items() if keys is not None}
    tables: dict[str, pd.DataFrame] = {}
    for name, keys in sources.items():
        if keys is None and name != "policies":
            continue
        if not isinstance(keys, Mapping) or not isinstance(keys.get("table"), pd.DataFrame):
            remedy = f"Write {name}=dict(table=YOUR_DATAFRAME, ...), naming its columns."
            raise InputError(Problem("needs a DataFrame.", remedy, key=f"{name}.table"))
        tables[name] = keys["table"]
        # The reader knows by their path that two sections have one table.
        path = next(first for first, table in tables.items() if table is tables[name])
        document[name] = {key: x for key, x in keys.items() if key != "table"} | {"path": path}
    if "trend_rate" in document.get("losses", ()):
        remedy = "Give each year's factor in `trend`."
        raise InputError(
            Problem("needs a study's tariff.effective.", remedy, key="losses.trend_rate")
        )
    study = study_from(document, Path.cwd())
    _refuse_what_needs_a_run(study)
    held = {name: getattr(study, name).holding(table) for name, table in tables.items()}
    return study.model_copy(update=held)


def _refuse_what_needs_a_run(study: Study) -> None:
    """The keys on which a later step of a run acts, and which would here do nothing."""
    assert study.policies is not None
    factors = study.factors
    asked = {
        "claims.peril": study.has_perils,
        "factors.interactions": factors.interactions == "auto",
        "factors.labels": bool(factors.labels),
        "factors.complement": factors.complement == "current",
        "policies.latitude": bool(
            study.areas and study.policies.latitude and not study.policies.area
        ),
    }
    problems = [
        Problem("needs a run.", _BY_A_RUN, key=key) for key, is_set in asked.items() if is_set
    ]
    for key in sorted(factors.model_fields_set & {"banding", "credibility"}):
        remedy = "Pass it to `standardise` instead."
        problems.append(Problem("says how to fit.", remedy, key=f"factors.{key}"))
    if problems:
        raise InputError(*problems)
