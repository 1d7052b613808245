"""The proxy audit. The step `tariff` publishes its tables, and takes nothing else from it.

With [premium], both tariffs take its loads. The fixed expense counts as no gap, though the minimum
and the caps do. Where the study has `policies.premium`, what the policies paid is the current
tariff's premium. That cannot be priced again in another group, so unless `tariff.current` is a
whole tariff it has only a demographic unfairness.

The current tariff faces the same test rows as the new one, or all rows if the holdout is random. If
it is a table of areas, it is given the new tables for the other factors. Claims are scaled to the
tariff's total in each year, and the largest are capped; `uncapped_ratio` shows what that changes.
The new tariff's limits also allow for chance in the claims that made it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ratemaking_assets.columns import ATTRIBUTE, PREMIUM, SHARE, of_peril
from ratemaking_assets.glm import Standardised
from ratemaking_assets.pipeline.step import (
    Chains,
    Check,
    Result,
    Run,
    Scope,
    Verdict,
    step,
)
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.audit import exhibits, prices
from ratemaking_assets.stages.audit.exhibits import PUBLISHED, Groups
from ratemaking_assets.stages.audit.prices import CURRENT, NEW
from ratemaking_assets.stages.audit.variants import simpler
from ratemaking_assets.stages.data.splits import is_at_random
from ratemaking_assets.stages.premium.book import ON_LEVEL_KEYS, on_level_by_year
from ratemaking_assets.stages.premium.steps import Priced
from ratemaking_assets.stages.tariff import steps as tariff_stage
from ratemaking_assets.stages.tariff.drafting import Draft
from ratemaking_assets.stages.territory import steps as territory_stage
from ratemaking_assets.stages.territory.settings import densities, describe
from ratemaking_assets.study import Study
from ratemaking_assets.tariff.accuracy import levelled
from ratemaking_assets.tariff.current import Current
from ratemaking_assets.tariff.rating import rate
from ratemaking_assets.tariff.total import with_a_cover
from ratemaking_assets.territory.neighbours import Graph
from ratemaking_assets.territory.residuals import Residuals
from ratemaking_assets.territory.shared import SharedZones

MEASURED = Check(
    "audit_is_measured", "Each audited group has held-out claims to measure by.", error=False
)
UNCHANGED = Check(
    "attribute_changes_no_price",
    "Changing only the audited attribute changes no price of the new tariff.",
    error=False,
)
NO_TERRITORY = "territory"
_ASKED = [needs.asked("audit")]
_REMADE = (territory_stage.smoothed_residuals, territory_stage.zones, tariff_stage.rate_tables)

Tables = Mapping[str, pd.DataFrame]


@step(
    stage="audit", scope=Scope.TEST, reads=["split.test_column"], needs=_ASKED, chains=Chains.TOTAL
)
def audit_prices(
    run: Run, rate_tables: Draft, test_policies: pd.DataFrame, cleaned_data: Tables
) -> Result:
    """What a split's new tariff and the current one expect, beside claims that made neither."""
    # A random holdout is nothing special to the current tariff, which may as well face all claims.
    at_random = is_at_random(run)
    faced = {NEW: test_policies, CURRENT: cleaned_data["policies"] if at_random else test_policies}
    priced = {
        which: prices.held_out(which, rate_tables, rows, test=test_policies)
        for which, rows in faced.items()
    }
    warnings = []
    old = rate_tables.current and rate_tables.current.tariff
    if (
        old
        and PREMIUM not in test_policies
        and (seen := sorted(set(old.balance["years"]) & set(test_policies["year"].unique())))
    ):
        warnings.append(
            f"The current tariff was made from the claims of {', '.join(map(str, seen))}, by which "
            "the audit judges it. That hides any gap which came from their chance."
        )
    kept = {which: rows for which, rows in priced.items() if rows is not None}
    return Result(kept, figures={"rows": len(test_policies)}, warnings=warnings)


@step(
    stage="audit",
    scope=Scope.TEST,
    reads=sorted({"territory", *(key for remade in _REMADE for key in remade.reads)}),
    needs=_ASKED,
    only_if=territory_stage.COMPLEMENTS,
)
def audit_variants(
    run: Run,
    rate_tables: Draft,
    test_policies: pd.DataFrame,
    rating_policies: pd.DataFrame,
    glm_residuals: Residuals,
    territory_glm: Standardised,
    geography: pd.DataFrame,
    area_neighbours: Graph | None = None,
    subregion_predictions: pd.DataFrame | None = None,
    current_rates: Current | None = None,
    shared_zones: SharedZones | None = None,
) -> Result:
    """What the test rows would cost without each optional input to territory, and without it all.

    Each is smoothed, zoned and constrained anew, under the same tables of rating factors.
    Zones that the perils share keep their boundaries.
    """
    if (published := rate_tables.tariff) is None:
        return Result(pd.DataFrame())
    expected, warnings = {}, []
    the_map = {"geography": geography, "area_neighbours": area_neighbours}
    in_use = run.study.territory
    if area_neighbours is None:  # density is measured on a map
        in_use = in_use.model_copy(update={"density_trend": False})
    for name, settings in simpler(in_use).items():
        varied = replace(run, study=run.study.model_copy(update={"territory": settings}))
        smoothed = territory_stage.smoothed_residuals.compute(
            varied,
            glm_residuals,
            **the_map,
            subregion_predictions=subregion_predictions,
            current_rates=current_rates,
        ).value
        zones = territory_stage.zones.compute(
            varied, smoothed, **the_map, rating_policies=rating_policies, shared_zones=shared_zones
        ).value
        draft = tariff_stage.rate_tables.compute(
            varied, rating_policies, territory_glm, **the_map, zones=zones
        ).value
        if (own := prices.expected_by(NEW, draft, test_policies)) is None:
            warnings.append(f"The audit has no tariff without {name}, as then {draft.conflict}")
        else:
            expected[name] = own
    rated, measure = rate(published, test_policies), prices.measure_of(published)
    expected[NO_TERRITORY] = rated.factors[measure]
    level = rated.expected(measure, "zone")
    table = {name: levelled(own, level, test_policies) for name, own in expected.items()}
    return Result(
        pd.DataFrame(table, index=test_policies.index),
        figures={"variants": len(table)},
        warnings=warnings,
    )


@step(stage="audit", scope=Scope.TEST, needs=_ASKED, total_of="audit_variants")
def total_audit_variants(
    run: Run,
    rate_tables: Draft,
    test_policies: pd.DataFrame,
    audit_variants_by_peril: Tables,
    test_policies_by_peril: Tables,
) -> Result:
    """What the test rows would cost without each optional input to territory, in all perils."""
    if (total := rate_tables.tariff) is None:
        return Result(pd.DataFrame())
    names = list(dict.fromkeys(name for own in audit_variants_by_peril.values() for name in own))
    table = pd.DataFrame(0.0, index=test_policies.index, columns=names)
    for peril, rated in rate(total, test_policies).perils.items():
        published = rated.expected(prices.measure_of(total), "zone")
        own = audit_variants_by_peril.get(peril, pd.DataFrame())
        records = pd.Index(test_policies_by_peril[peril]["record"])
        at = records.get_indexer(test_policies[of_peril("record", peril)])
        for name in names:  # a peril that never had the input stays as it is
            table[name] += np.append(own[name], 0.0)[at] if name in own else published
    return Result(table, figures={"variants": len(names)})


@step(
    stage="audit",
    scope=Scope.STUDY,
    reads=["audit", "territory", *ON_LEVEL_KEYS],
    sources=["areas"],
    checks=[MEASURED, UNCHANGED],
    needs=_ASKED,
    final_only=["rate_tables", "rating_policies", "glm_residuals", "glm_residuals_by_peril"],
    spare=["audit_variants"],
    chains=Chains.TOTAL,
)
def proxy_audit(
    run: Run,
    rate_tables: Draft,
    rating_policies: pd.DataFrame,
    audit_prices: Mapping[str, Tables],
    audit_variants: Mapping[str, pd.DataFrame] | None = None,
    geography: pd.DataFrame | None = None,
    area_neighbours: Graph | None = None,
    glm_residuals: Residuals | None = None,
    premium_rates: Priced | None = None,
    glm_residuals_by_peril: Mapping[str, Residuals] | None = None,
) -> Result:
    """Premium at equal risk for the protected group, and what in the tariff follows that group."""
    settings, tariff = run.study.audit, rate_tables.tariff
    assert settings is not None
    if tariff is None:
        unchecked = "Not checked, as no tariff meets the constraints."
        return Result({}, verdicts=[MEASURED(False, unchecked), UNCHANGED(False, unchecked)])
    rating_policies = with_a_cover(tariff, rating_policies)
    if glm_residuals_by_peril:  # density is measured on the exposure of the commonest cover
        glm_residuals = max(
            glm_residuals_by_peril.values(), key=lambda r: r.areas["exposure"].sum()
        )
    share = run.source("areas").set_index("area")[SHARE] if settings.share else None
    levels: tuple[str, ...] = ()
    if settings.attribute:
        sizes = rating_policies.groupby(ATTRIBUTE, observed=True)["exposure"].sum()
        levels = tuple(sizes.sort_values(ascending=False, kind="stable").index)
    groups = Groups(share, settings.above, levels)

    tables: dict[str, pd.DataFrame] = {}
    if PREMIUM in rating_policies:
        on_level = on_level_by_year(rating_policies["year"].unique(), run.study)
        audit_prices = {
            split: _at_latest_rates(own, on_level) for split, own in audit_prices.items()
        }
    pooled, pricing = _pooled(audit_prices), premium_rates.pricing if premium_rates else None
    priced = {
        key: prices.with_premium(key, pooled[key], pricing)
        for key in (NEW, CURRENT)
        if key in pooled
    }
    if NEW in priced and any(groups.contrasts(priced[NEW])):
        tables = {"summary": groups.summary(priced), "bands": groups.bands(priced)}
        if variants := _pooled(_varied(audit_prices, audit_variants or {})):
            variants = {
                name: prices.with_premium(NEW, rows, pricing) for name, rows in variants.items()
            }
            tables["without"] = groups.without(
                variants, "tweedie" if tariff.has_cost else "poisson"
            )
    if share is not None and geography is not None:
        measures = describe(geography, pd.DataFrame(index=geography.index))
        if glm_residuals is not None and area_neighbours is not None:
            density = densities(
                run.study.territory, geography, glm_residuals, area_neighbours.matrix
            )
            measures = describe(geography, density)
        measures = measures.drop(columns=["latitude", "longitude"], errors="ignore")
        tables |= exhibits.following(
            tariff, rating_policies, measures.set_axis(geography["area"]), share, settings.above
        )
    if settings.attribute:
        tables["attribute"] = exhibits.attribute_measures(
            rate_tables, rating_policies, settings.attribute
        )
    summary = tables.get("summary", pd.DataFrame())
    measured = [row for row in summary.itertuples() if np.isfinite(row.ratio)]
    return Result(
        tables,
        figures={f"{row.tariff}, {row.group}": row.ratio for row in measured},
        verdicts=[_measured(summary), _unchanged(tables.get("attribute"), settings.attribute)],
        headline=_headline(summary),
        warnings=list(_doubts(run.study, tables)),
    )


def _at_latest_rates(priced: Tables, on_level: pd.Series) -> Tables:
    """`priced` with what was paid at the rates of the latest year, on which the base is solved.

    Against an earlier year's premiums, the caps would also hold back the changes made since.
    """
    to_latest = on_level / on_level.iloc[-1]
    return {
        which: rows.assign(**{PREMIUM: rows[PREMIUM] * rows["year"].map(to_latest)})
        for which, rows in priced.items()
    }


def _pooled(by_split: Mapping[str, Tables]) -> dict[str, pd.DataFrame]:
    """Each name's rows, over all the splits that have it."""
    names = dict.fromkeys(name for tables in by_split.values() for name in tables)
    return {
        name: pd.concat([own[name] for own in by_split.values() if name in own], ignore_index=True)
        for name in names
    }


def _varied(priced: Mapping[str, Tables], variants: Tables) -> dict[str, Tables]:
    """By split, the new tariff's rows as published and under each variant that all splits have."""
    splits = [split for split in variants if NEW in priced[split]]
    if not splits:
        return {}
    names = [name for name in variants[splits[0]] if all(name in variants[s] for s in splits)]
    return {
        split: {PUBLISHED: priced[split][NEW]}
        | {name: priced[split][NEW].assign(expected=variants[split][name]) for name in names}
        for split in splits
    }


def _measured(summary: pd.DataFrame) -> Verdict:
    if summary.empty:
        return MEASURED(False, "No test split has both a tariff and claims in two groups.")
    if (blind := summary[~np.isfinite(summary["upper"])]).empty:
        return MEASURED(True, f"{len(summary)} ratio(s) are measured, with limits.")
    first = blind.iloc[0]
    remedy = "Change audit.above" if first["by"] == exhibits.BY_SHARE else "Merge small groups"
    return MEASURED(
        False,
        f"Too few held-out claims set {first['group']!r} against {first['against']!r}. {remedy}, "
        "or test on more years.",
    )


def _unchanged(measures: pd.DataFrame | None, attribute: str | None) -> Verdict:
    if measures is None:
        return UNCHANGED(True, "The study audits no attribute.")
    change = float(measures.set_index("tariff").loc[NEW, "largest_change"])
    if change > 1e-12:
        remedy = "To keep it out of the tariff, list it in factors.controls."
        return UNCHANGED(False, f"{attribute!r} alone changes a price by {change:.1%}. {remedy}")
    return UNCHANGED(True, f"Each policy was priced in every group of {attribute!r}, and alike.")


def _headline(summary: pd.DataFrame) -> str:
    if summary.empty or np.isnan((first := summary.iloc[0])["ratio"]):
        return ""
    return (
        f"at equal risk, {first['group']} pays {first['ratio']:.2f} times as much as "
        f"{first['against']} (95% limits {first['lower']:.2f} to {first['upper']:.2f})"
    )


def _doubts(study: Study, tables: Tables) -> Iterator[str]:
    assert study.audit is not None
    if study.audit.share in simpler(study.territory):
        yield (
            f"The audited share {study.audit.share!r} is also an input in [territory], and enters "
            "the rates from there."
        )
    if "summary" in tables and (tables["summary"]["areas"] == 1).any():
        yield "The group is one area, so its limits allow for chance in claims, not among areas."
    if "attribute" not in tables:
        return
    repriced = tables["attribute"].dropna(subset="largest_change")  # what was paid cannot be
    if repriced["proxy_discrimination"].isna().any():
        yield (
            f"Proxy discrimination is not measured: either the rating factors and zones give "
            f"{study.audit.attribute!r} away entirely, or one of its groups has no claims."
        )
