"""Smoothing end to end: every candidate smoother, their comparison, and a rate for every area.

Of two maps, severity's takes the Gaussian process on a quarter of the knots unless a smoother is
named, and may follow the frequency map up or down.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from ratemaking_assets.core.arrays import Z_95, Floats
from ratemaking_assets.core.caveats import warns
from ratemaking_assets.core.display import Shown
from ratemaking_assets.core.parallel import parallel_map
from ratemaking_assets.territory.candidates import (
    Smoother,
    blend,
    compare_candidates,
    fit_candidate,
)
from ratemaking_assets.territory.car import AdjacencySmoother
from ratemaking_assets.territory.credibility import CredibilitySmoother
from ratemaking_assets.territory.density import exposure_density, standard_scores
from ratemaking_assets.territory.experience import Experience
from ratemaking_assets.territory.gaussian_process import GaussianProcessSmoother
from ratemaking_assets.territory.influence import Influence, nearby_sources
from ratemaking_assets.territory.neighbours import adjacency, located
from ratemaking_assets.territory.off_map import modelled, region_totals, within_reach
from ratemaking_assets.territory.priors import Complement, fit_factors
from ratemaking_assets.territory.regional import RegionalSmoother
from ratemaking_assets.territory.residuals import Residuals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Choice = Literal["auto", "credibility", "gaussian_process", "adjacency", "blend"]

_PROOF = (1.0, 5.0)  # held-out gains between which a map goes from unproven to whole


@dataclass(frozen=True)
class Smoothed(Shown):
    """A relativity for every area.

    With two maps, `relativity` and its limits are those of cost, `areas` adds
    `frequency_relativity` and `severity_relativity`, and all else is frequency's but `severity`.

    Attributes:
        areas: The residuals' table with `smoothed, relativity, lower, upper, source`.
        smoother: The one that was chosen.
        comparison: Each candidate's fall in scaled deviance on held-out folds.
        parameters: Each candidate's fitted parameters.
        held_out: For each of the residuals' rating folds, the log relativities made without its
            claims.
        residuals: What was smoothed.
        warnings: The caveats.
        severity: With two maps, that of severity.
        influence: Whose claims count in each area's relativity, if that was asked for.
        anchored: Whether it was smoothed towards the tariff in force.
    """

    areas: pd.DataFrame
    smoother: str
    comparison: pd.DataFrame
    parameters: Mapping[str, Mapping[str, float]]
    held_out: tuple[Floats, ...]
    residuals: Residuals
    warnings: tuple[str, ...] = ()
    severity: "Smoothed | None" = None
    influence: Influence | None = None
    anchored: bool = False

    @property
    def gain(self) -> float:
        """The fall in scaled deviance that this one map brings on held-out folds."""
        return float(self.comparison.loc[self.comparison["chosen"], "gain"].iloc[0])

    def parameter_table(self) -> pd.DataFrame:
        """The `parameters` of both maps, as `smoother, parameter, value`."""
        rows = [(name, *item) for name, own in self.parameters.items() for item in own.items()]
        if self.severity is not None:
            second = self.severity.parameter_table().itertuples(index=False)
            rows += [(f"severity {name}", key, value) for name, key, value in second]
        return pd.DataFrame(rows, columns=["smoother", "parameter", "value"])

    def plot(self, ax: "Axes | None" = None, *, areas: pd.DataFrame | None = None) -> "Axes":
        """Draw each area's relativity, beside its raw experience and against its exposure.

        Args:
            ax: The axes to draw on. Default: a new figure.
            areas: The canonical areas, to draw it as a map.

        Returns:
            The axes.
        """
        from ratemaking_assets.report import plots

        return plots.smoothed(self, ax, areas)

    def _shown_facts(self) -> dict[str, Any]:
        relativity = self.areas["relativity"]
        span = f"{relativity.min():.3f} to {relativity.max():.3f}"
        return self._attributes("smoother", "areas", "severity") | {"relativities": span}

    def _shown_table(self) -> pd.DataFrame:
        return self.comparison


def maps_of(smoothed: Smoothed) -> list[Smoothed]:
    """The first map, and then severity's if there is one."""
    return [smoothed] if smoothed.severity is None else [smoothed, smoothed.severity]


@warns()
def smooth(
    areas: pd.DataFrame,
    residuals: Residuals,
    *,
    smoother: Choice = "auto",
    credibility: CredibilitySmoother | None = None,
    density: pd.DataFrame | Literal["exposure"] | None = "exposure",
    geodemographics: pd.DataFrame | None = None,
    geodemographics_use: Literal["standardise", "alongside"] = "standardise",
    complement: Complement | None = None,
    graph: sparse.csr_array | None = None,
    knots: int = 1200,
    reach_km: float | None = None,
    influence: bool = False,
) -> Smoothed:
    """Smooth residuals into relativities that average 1, weighted by expected.

    An area without coordinates borrows from its region and the portfolio, whatever the
    `smoother`. Residuals of both frequency and severity get a map each, and their product is the
    relativity.

    Args:
        areas: The canonical areas.
        residuals: From `area_residuals`, for these `areas`.
        smoother: "auto" blends the three, unless one does clearly better on held-out folds.
        credibility: Anderson's smoother with your own settings.
        density: The measures of density that the other two may follow. Default: those of exposure.
        geodemographics: Further covariates, a row per area.
        geodemographics_use: Whether they are fitted before smoothing, or alongside the smoothed
            map.
        complement: What to smooth towards, in place of 1.
        graph: The areas' `adjacency`, if it is at hand.
        knots: As in `GaussianProcessSmoother`.
        reach_km: How far an area without experience borrows from its neighbours. Beyond, it borrows
            from its region or the portfolio.
        influence: Whether to find how far each area's own claims and its neighbours' count.

    Returns:
        The relativities, for `draw_zones`.
    """
    if not np.array_equal(areas["area"], residuals.areas["area"]):
        raise ValueError("the residuals are of other areas: pass `areas` to area_residuals too")
    whole, years = residuals.experience, residuals.areas["exposure"].to_numpy(float)
    mapped = within_reach(areas, whole.exposure > 0, reach_km)
    placed, on_map = modelled(areas), bool(located(areas).any())
    adjoining = on_map and smoother != "credibility"
    if adjoining and graph is None:
        graph = adjacency(areas)
    if isinstance(density, str):
        density = exposure_density(areas, years, graph=graph) if adjoining else None
    if residuals.mix is not None:
        density = pd.concat([density, residuals.mix["credible"].set_axis(areas.index)], axis=1)
    trend = None if density is None else standard_scores(density, whole.information)[placed]
    models: dict[str, Smoother] = {
        "credibility": credibility or CredibilitySmoother(residual=residuals.kind),
        "adjacency": AdjacencySmoother(
            trend=trend, graph=None if graph is None else graph[placed][:, placed]
        ),
        "gaussian_process": GaussianProcessSmoother(trend=trend, knots=knots),
    }
    if not on_map:
        models, smoother = {"regions": RegionalSmoother(trend=trend)}, "auto"
    elif smoother not in ("auto", "blend"):
        models = {smoother: models[smoother]}

    sizes, of_severity = residuals.severity, None
    if sizes is not None and not (placed & (sizes.experience.exposure > 0)).any():
        sizes = None
    if complement and sizes is not None:
        complement, of_severity = complement.by_map()
    none = pd.DataFrame(index=areas.index)
    scores = none if geodemographics is None else standard_scores(geodemographics, whole.expected)
    before, after = (scores, none) if geodemographics_use == "standardise" else (none, scores)
    trains = [*(fold.train for fold in residuals.tuning), whole]
    priors = [_prior(train, residuals, before, complement) for train in trains]
    places = pd.DataFrame(areas).filter(["area", "latitude", "longitude", "region"])
    sources = nearby_sources(places, whole.information) if influence else None
    task = partial(fit_candidate, places, residuals, priors, after, mapped, sources)
    fitted = parallel_map(task, models.values(), label="Fitting territory's smoothers")
    candidates = dict(zip(models, fitted, strict=True))
    if len(candidates) > 1:
        candidates["blend"] = blend(candidates, residuals)
    comparison = compare_candidates(candidates, residuals, smoother)
    name = str(comparison.loc[comparison["chosen"], "smoother"].iloc[0])
    best = candidates[name]

    effect = best.folds[-1]
    variance = best.variance + (complement.variance(whole) if complement else 0.0)
    margin = Z_95 * np.sqrt(variance + _of_mix(residuals, effect))
    rate = whole.expected.sum() / whole.exposure.sum()
    ratio = np.exp(best.unscaled)
    table = residuals.areas.assign(
        smoothed=ratio if residuals.kind == "ratio" else rate * (ratio - 1),
        relativity=np.exp(effect),
        lower=np.exp(effect - margin),
        upper=np.exp(effect + margin),
        source=np.select(
            [
                whole.exposure > 0,
                mapped & on_map,
                region_totals(places, whole.expected) > 0,
            ],
            ["own experience", "neighbours", "parent region"],
            "portfolio average",
        ),
    )
    parameters = {key: candidate.parameters for key, candidate in candidates.items()}
    if before.shape[1]:
        slopes = fit_factors(whole, before).set_index("factor")["estimate"]
        parameters["geodemographics"] = dict(slopes)
    held_out = best.folds[:-1] if residuals.cross_fitted else [effect]
    warnings = _warnings(table, scores)
    smoothed = Smoothed(table, name, comparison, parameters, tuple(held_out), residuals, warnings)
    if sources is not None:  # per share of the claims that the map expects
        weights = best.response * np.exp(effect)[sources]
        smoothed = replace(smoothed, influence=Influence(sources, weights))
    if complement and complement.in_force:
        smoothed = _as_proven(smoothed, complement.effect(whole, whole))
    if sizes is None:
        return smoothed
    # Severity has a tenth of the evidence. One coarser smoother does, which may follow frequency.
    followed = [density, geodemographics, pd.DataFrame({"frequency": effect}, areas.index)]
    trends = pd.concat(followed, axis=1)
    severity = smooth(
        areas,
        sizes,
        smoother="gaussian_process" if smoother == "auto" else smoother,
        credibility=credibility and credibility.like(fixed={}),
        density=trends.loc[:, ~trends.columns.duplicated()],
        complement=of_severity,
        graph=graph,
        knots=knots // 4,
        reach_km=reach_km,
        influence=influence,
    )
    return _with_severity(smoothed, severity if severity.anchored else _as_proven(severity))


def _of_mix(residuals: Residuals, effect: Floats) -> Floats | float:
    """The variance that an area's relativity owes to the error in its mix of the factors."""
    if residuals.mix is None:
        return 0.0
    credible, variance = (residuals.mix[name].fillna(0.0) for name in ("credible", "variance"))
    root = np.sqrt(residuals.experience.information)
    design = root[:, None] * np.column_stack([credible, np.ones(len(effect))])
    slopes = np.linalg.lstsq(design, root * effect)[0][:-1]
    return np.asarray(variance.to_numpy() @ slopes**2)


def _as_proven(smoothed: Smoothed, anchor: Floats | None = None) -> Smoothed:
    """The map flattened unless held-out claims bear it out, by degrees so that no price jumps.

    With an `anchor` of log relativities, it is the map's departure from those that is flattened.
    """
    table, whole = smoothed.areas, smoothed.residuals.experience
    gain, start = smoothed.gain, np.zeros(len(table)) if anchor is None else anchor
    if anchor is not None:
        for fold in smoothed.residuals.tuning:
            gain -= float(fold.held_out.gain(anchor - fold.train.level(anchor)).sum())
    kept = float(np.interp(gain, _PROOF, [0.0, 1.0]))
    fitted = np.log(table["relativity"].to_numpy(float))
    effect = start + kept * (fitted - start)
    effect -= whole.level(effect)
    margin = np.log(table["upper"]) - fitted
    limits = {"lower": np.exp(effect - margin), "upper": np.exp(effect + margin)}
    return replace(
        smoothed,
        areas=table.assign(relativity=np.exp(effect), **limits),
        influence=smoothed.influence and smoothed.influence.scaled(kept),
        held_out=tuple(start + kept * (values - start) for values in smoothed.held_out),
        parameters={**smoothed.parameters, "map": {"held_out_gain": gain, "kept": kept}},
        anchored=anchor is not None,
    )


def _with_severity(frequency: Smoothed, severity: Smoothed) -> Smoothed:
    first, second = frequency.areas, severity.areas
    cost = first["relativity"] * second["relativity"]
    margin = np.hypot(*(np.log(table["upper"] / table["relativity"]) for table in (first, second)))
    table = first.assign(
        relativity=cost,
        lower=cost * np.exp(-margin),
        upper=cost * np.exp(margin),
        frequency_relativity=first["relativity"],
        severity_relativity=second["relativity"],
    )
    return replace(frequency, areas=table, severity=severity)


def _warnings(table: pd.DataFrame, scores: pd.DataFrame) -> tuple[str, ...]:
    warnings = [
        f"The geodemographic factor {name!r} has no effect: it is missing, or the same over 99% "
        "of the expected claims."
        for name in scores
        if not scores[name].any()
    ]
    if remote := int(table["source"].isin(["parent region", "portfolio average"]).sum()):
        warnings.append(
            f"{remote:,} area(s) have no exposure, and no neighbours in reach to borrow from. "
            "See `source` in areas.csv."
        )
    return tuple(warnings)


def _prior(
    train: Experience, residuals: Residuals, scores: pd.DataFrame, complement: Complement | None
) -> Floats:
    effect = np.zeros(len(scores))
    if complement is not None:
        effect += complement.effect(train, residuals.everything)
    if scores.shape[1]:
        slopes = fit_factors(train.given(effect), scores)["estimate"]
        effect += scores.to_numpy(float) @ slopes.to_numpy()
    return effect - train.level(effect)
