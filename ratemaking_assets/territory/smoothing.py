"""Smoothing end to end: every candidate smoother, their comparison, and a rate for every area."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, Protocol, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from ratemaking_assets.core.arrays import Z_95, Bools, Floats, Ints
from ratemaking_assets.core.parallel import parallel_map
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.territory.car import AdjacencySmoother
from ratemaking_assets.territory.credibility import CredibilitySmoother
from ratemaking_assets.territory.density import exposure_density, standard_scores
from ratemaking_assets.territory.experience import Experience, Fold, Surface, divide
from ratemaking_assets.territory.gaussian_process import GaussianProcessSmoother
from ratemaking_assets.territory.influence import Influence, nearby_sources
from ratemaking_assets.territory.neighbours import adjacency, located, points_km, spacing_km
from ratemaking_assets.territory.priors import Complement, fit_factors, recalibrate
from ratemaking_assets.territory.regional import RegionalSmoother
from ratemaking_assets.territory.residuals import Residuals

Choice = Literal["auto", "credibility", "gaussian_process", "adjacency", "blend"]

_PROOF = (1.0, 5.0)  # held-out gains between which a map goes from unproven to whole
_NUDGE = 1e-6  # of A / E, for a slope


class Smoother(Protocol):
    parameters_: dict[str, float]

    def fit(
        self, areas: pd.DataFrame, experience: Experience, folds: Sequence[Fold] = ()
    ) -> Self: ...

    def predict(self, experience: Experience, *, intervals: bool = True) -> Surface: ...

    def response(self, experience: Experience, sources: Ints) -> Floats: ...


@dataclass(frozen=True)
class Smoothed:
    """`areas` adds `smoothed, relativity, lower, upper, source` to the residuals' table.

    `comparison` has each candidate's fall in scaled deviance on held-out folds. `held_out` has,
    for each of the residuals' rating folds, the log relativities made without its claims.

    With two maps, `relativity` and its limits are those of cost, `areas` adds
    `frequency_relativity` and `severity_relativity`, and all else is frequency's but `severity`.
    `influence` says whose claims count in each area's relativity, if that was asked for.
    `anchored` says that it was smoothed towards the tariff in force.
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
        rows = [(name, *item) for name, found in self.parameters.items() for item in found.items()]
        if self.severity is not None:
            second = self.severity.parameter_table().itertuples(index=False)
            rows += [(f"severity {name}", key, value) for name, key, value in second]
        return pd.DataFrame(rows, columns=["smoother", "parameter", "value"])


@dataclass(frozen=True)
class _Candidate:
    folds: list[Floats]  # log relativities without each tuning fold, and last with all
    unscaled: Floats  # the last of these as the smoother gave it
    variance: Floats
    parameters: dict[str, float]
    response: Floats  # the slope of the last log relativities in the A / E of each area's sources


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
    """Smooth the `residuals` of `areas` into relativities that average 1, weighted by expected.

    `credibility` is Anderson's smoother with your own settings. `density` holds the measures that
    the other two may follow. `geodemographics` has a row per area. An area without experience
    borrows from its neighbours up to `reach_km`, and beyond that from its region or the portfolio.
    Where no area has coordinates, all borrow from those two, whatever the `smoother`.
    Residuals of both frequency and severity get a map each, and their product is the relativity.
    With `influence`, the result also says how far each area's own claims and its neighbours' count.
    """
    if not np.array_equal(areas["area"], residuals.areas["area"]):
        raise ValueError("the residuals are of other areas: pass `areas` to area_residuals too")
    whole, years = residuals.experience, residuals.areas["exposure"].to_numpy(float)
    mapped = _within_reach(areas, whole.exposure > 0, reach_km)
    placed, on_map = _modelled(areas), bool(located(areas).any())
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
    task = partial(_fit, places, residuals, priors, after, mapped, sources)
    fitted = parallel_map(task, models.values(), label="Fitting territory's smoothers")
    candidates = dict(zip(models, fitted, strict=True))
    if len(candidates) > 1:
        candidates["blend"] = _blend(candidates, residuals)
    comparison = _compare(candidates, residuals, smoother)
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
                _by_region(places, whole.expected * mapped) > 0,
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
    found = Smoothed(table, name, comparison, parameters, tuple(held_out), residuals, warnings)
    if sources is not None:  # per share of the claims that the map expects
        weights = best.response * np.exp(effect)[sources]
        found = replace(found, influence=Influence(sources, weights))
    if complement and complement.in_force:
        found = _as_proven(found, complement.effect(whole, whole))
    if sizes is None:
        return found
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
    return _with_severity(found, severity if severity.anchored else _as_proven(severity))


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


def _modelled(areas: pd.DataFrame) -> Bools:
    """The areas that a smoother takes: those on the map or, without a map, all."""
    placed = located(areas)
    return placed if placed.any() else ~placed


def _within_reach(areas: pd.DataFrame, exposed: Bools, reach_km: float | None) -> Bools:
    """The areas that have coordinates, and experience of their own or near enough to borrow."""
    near = located(areas).copy()
    if not near.any():  # a region has no reach
        return ~near
    if not (near & exposed).any():
        remedy = "Give the areas polygons, or latitude and longitude."
        raise InputError(Problem("no area with exposure has coordinates.", remedy, key="areas"))
    sources = points_km(areas[near & exposed])
    reach = reach_km or max(100.0, 10 * spacing_km(sources))
    near[near] = KDTree(sources).query(points_km(areas[near]))[0] <= reach
    return near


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


def _fit(
    areas: pd.DataFrame,
    residuals: Residuals,
    priors: list[Floats],
    alongside: pd.DataFrame,
    mapped: Bools,
    sources: Ints | None,
    model: Smoother,
) -> _Candidate:
    placed = _modelled(areas)
    folds = [
        Fold(fold.train.given(prior), fold.held_out.given(prior))
        for fold, prior in zip(residuals.tuning, priors, strict=False)
    ]
    whole = residuals.experience.given(priors[-1])
    on_map = [Fold(fold.train.take(placed), fold.held_out.take(placed)) for fold in folds]
    model.fit(areas[placed], whole.take(placed), on_map)

    surfaces = []
    for train in (*(fold.train for fold in folds), whole):
        surface = model.predict(train.take(placed), intervals=train is whole)
        surfaces.append(_complete(areas, train, surface, mapped))
    effects = [surface.effect for surface in surfaces]
    parameters = dict(model.parameters_)
    response = np.empty((len(areas), 0))
    if sources is not None:
        response = _response(areas, whole, model, surface, mapped, sources)
        response *= np.exp(-priors[-1])[sources]  # the model's A / E is against the prior
    # A likelihood takes a storm for lasting risk; only other years can show that it was not.
    unproven = isinstance(model, CredibilitySmoother) or residuals.by_year
    if unproven or alongside.shape[1]:
        scores = alongside.to_numpy(float)
        betas = recalibrate(folds, effects[:-1], scores, slope_sd=0.5 if unproven else 0.25)
        effects = [b[0] * e + scores @ b[1:] for b, e in zip(betas, effects, strict=True)]
        response *= betas[-1][0]
        parameters |= dict(zip(["slope", *alongside.columns], map(float, betas[-1]), strict=True))
    trains = [*(fold.train for fold in residuals.tuning), residuals.experience]
    balanced = [e + p - t.level(e + p) for e, p, t in zip(effects, priors, trains, strict=True)]
    unscaled = surfaces[-1].effect + priors[-1]
    return _Candidate(balanced, unscaled, surfaces[-1].variance, parameters, response)


def _response(
    areas: pd.DataFrame,
    whole: Experience,
    model: Smoother,
    surface: Surface,
    mapped: Bools,
    sources: Ints,
) -> Floats:
    """The `response` of the `model`, and off the map that of `_complete` to own claims."""
    placed = _modelled(areas)
    response = np.zeros(sources.shape)
    response[placed] = model.response(whole.take(placed), (placed.cumsum() - 1)[sources[placed]])
    response[:, 1:][sources[:, 1:] == sources[:, :1]] = 0.0  # an area is not its own neighbour
    if not mapped.all():
        nudged = replace(whole, evidence=whole.evidence + _NUDGE * whole.information)
        after, before = (_complete(areas, x, surface, mapped).effect for x in (nudged, whole))
        response[~mapped] = 0.0
        response[~mapped, 0] = (after - before)[~mapped] / _NUDGE
    return response


def _complete(areas: pd.DataFrame, train: Experience, surface: Surface, mapped: Bools) -> Surface:
    """Rate the areas off the map: their region's level or the portfolio's, and their own claims."""
    if mapped.all():
        return surface
    placed = located(areas)
    effect, variance = np.zeros((2, len(areas)))
    effect[placed], variance[placed] = surface.effect, surface.variance
    weight = train.expected * mapped
    around = divide(
        _by_region(areas, weight * np.exp(effect)), _by_region(areas, weight), otherwise=1.0
    )
    spread = max(float(weight @ effect**2 / weight.sum()) if weight.any() else 0.0, 0.05**2)
    own = train.given(np.log(around))
    credible = around * (1 / spread + own.evidence) / (1 / spread + own.information)
    return Surface(
        np.where(mapped, effect, np.log(credible)),
        np.where(mapped, variance, 1 / (1 / spread + own.information) + variance[mapped].mean()),
    )


def _by_region(areas: pd.DataFrame, values: Floats) -> Floats:
    """The total of each area's region; zero for an area without one."""
    if "region" not in areas:
        return np.zeros(len(areas))
    totals = pd.Series(values).groupby(areas["region"].to_numpy()).transform("sum")
    return np.asarray(totals.fillna(0.0), dtype=float)


def _gain(candidate: _Candidate, folds: Sequence[Fold]) -> float:
    return float(sum(f.held_out.gain(candidate.folds[k]).sum() for k, f in enumerate(folds)))


def _standard_error(first: _Candidate, second: _Candidate, residuals: Residuals) -> float:
    """Of the difference in gain: the held-out claims' noise times the gap in log relativity."""
    folds = residuals.tuning
    gaps = (
        (first.folds[k] - second.folds[k]) ** 2 @ f.held_out.information
        for k, f in enumerate(folds)
    )
    error = 2 * float(np.sqrt(sum(gaps)))
    if not residuals.weather:
        return error
    by_fold = [
        (f.held_out.gain(first.folds[k]) - f.held_out.gain(second.folds[k])).sum()
        for k, f in enumerate(folds)
    ]
    return max(error, float(np.std(by_fold, ddof=1) * np.sqrt(len(folds))))


def _blend(candidates: Mapping[str, _Candidate], residuals: Residuals) -> _Candidate:
    """The mean log relativity, a smoother z standard errors behind the best weighing exp(-z²/2)."""
    members, folds = list(candidates.values()), residuals.tuning
    gains = np.array([_gain(member, folds) for member in members])
    errors = np.array([_standard_error(m, members[gains.argmax()], residuals) for m in members])
    weights = np.exp(-(divide(gains.max() - gains, errors) ** 2) / 2)
    weights /= weights.sum()
    means = np.average([member.folds for member in members], axis=0, weights=weights)
    trains = [*(fold.train for fold in folds), residuals.experience]
    balanced = [mean - train.level(mean) for mean, train in zip(means, trains, strict=True)]
    variance = np.average([member.variance for member in members], axis=0, weights=weights)
    shares = {name: round(float(w), 6) for name, w in zip(candidates, weights, strict=True)}
    response = np.tensordot(weights, [member.response for member in members], axes=1)
    return _Candidate(balanced, balanced[-1], variance, shares, response)


def _compare(
    candidates: Mapping[str, _Candidate], residuals: Residuals, wanted: str
) -> pd.DataFrame:
    """Held-out gains. The blend stands unless another beats it by over one standard error."""
    reference = candidates.get("blend") or next(iter(candidates.values()))
    rows = [
        (name, _gain(candidate, residuals.tuning), _standard_error(candidate, reference, residuals))
        for name, candidate in candidates.items()
    ]
    table = pd.DataFrame(rows, columns=["smoother", "gain", "standard_error"])
    if wanted == "auto":
        wanted = table["smoother"][(table["gain"] - table["standard_error"])[::-1].idxmax()]
    return table.assign(chosen=table["smoother"] == wanted)
