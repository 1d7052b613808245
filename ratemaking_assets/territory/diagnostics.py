"""The exhibits of Anderson's slides. None of them changes a rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from ratemaking_assets.columns import DENSITY_MEASURES
from ratemaking_assets.core.arrays import Z_95, Floats
from ratemaking_assets.core.parallel import parallel_map
from ratemaking_assets.territory.bands import band
from ratemaking_assets.territory.credibility import CredibilitySmoother, credibility
from ratemaking_assets.territory.density import standard_scores
from ratemaking_assets.territory.experience import divide
from ratemaking_assets.territory.kernels import MIN_DISTANCE_KM, Kernel, log_weight
from ratemaking_assets.territory.neighbours import located, points_km
from ratemaking_assets.territory.priors import fit_factors
from ratemaking_assets.territory.residuals import Residuals
from ratemaking_assets.territory.smoothing import Smoothed, smooth

_KERNELS: tuple[Kernel, ...] = ("power", "offset_power", "exponential")


@dataclass(frozen=True)
class Diagnostics:
    kernels: pd.DataFrame  # kernel, its parameters, error_saved
    radius: pd.DataFrame  # radius_km, error_saved
    credibility: pd.DataFrame  # kernel, exposure, credibility
    influence: pd.DataFrame  # kernel, setting, area, distance_km, share
    fresh_zones: pd.DataFrame  # basis, zone, exposure, observed, lower, upper
    factors: pd.DataFrame  # each geodemographic factor alone
    factor_use: pd.DataFrame  # use, factors, gain


def diagnose(
    areas: pd.DataFrame,
    smoothed: Smoothed,
    model: CredibilitySmoother,
    *,
    density: pd.Series,
    factors: pd.DataFrame,
    compared: Sequence[str] = (),
    all_kernels: bool = True,
) -> Diagnostics:
    """Every exhibit, for Anderson's smoother set up as `model`.

    `density` tells town from country. Of the geodemographic `factors`, those in `compared` are
    tried both ways; by default that is the strongest density measure and all that are not one.
    """
    residuals = smoothed.residuals
    whole, places = residuals.experience, pd.DataFrame(areas[["area", "latitude", "longitude"]])
    # Anderson's smoother knows only the areas that have coordinates.
    placed = located(areas)
    tuning = tuple(fold.take(placed) for fold in residuals.tuning)
    on_map = replace(residuals, experience=whole.take(placed), tuning=tuning)
    others = [model.like(kernel=kernel, fixed={}) for kernel in _KERNELS if kernel != model.kernel]
    models = parallel_map(
        lambda unfitted: unfitted.fit(places[placed], on_map.experience, tuning),
        [model, *(others if all_kernels else [])],
        label="Fitting Anderson's kernels",
    )
    kernels = [{"kernel": m.kernel, **m.parameters_, "error_saved": 1 - m.error_} for m in models]
    exposure = np.linspace(0, 1, 60) ** 2 * np.quantile(whole.exposure[whole.exposure > 0], 0.995)
    curves = [
        pd.DataFrame({"kernel": m.kernel, "exposure": exposure}).assign(
            credibility=credibility(exposure, m.parameters_["a"], m.parameters_["m"])
        )
        for m in models
    ]
    scores = standard_scores(factors, whole.expected)
    alone = pd.concat([fit_factors(whole, scores[[name]]) for name in scores], ignore_index=True)
    if not compared:
        strength = alone.set_index("factor")["estimate"].abs()
        measures = strength[strength.index.isin(DENSITY_MEASURES)].nlargest(1)
        compared = [*measures.index, *(name for name in factors if name not in DENSITY_MEASURES)]
    reaches = [
        influence(places[placed], whole.exposure[placed], density[placed], m) for m in models
    ]
    return Diagnostics(
        kernels=pd.DataFrame(kernels),
        radius=radius_table(places[placed], on_map, models[0]),
        credibility=pd.concat(curves, ignore_index=True),
        influence=pd.concat(reaches, ignore_index=True),
        fresh_zones=fresh_zones(smoothed),
        factors=alone,
        factor_use=compare_uses(places, residuals, models[0], factors[list(compared)]),
    )


def radius_table(
    areas: pd.DataFrame, residuals: Residuals, fitted: CredibilitySmoother
) -> pd.DataFrame:
    """The share of held-out error saved as the radius narrows, the other parameters held."""
    radii = fitted.parameters_["radius_km"] * np.array([0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0])

    def saved(radius: float) -> float:
        model = fitted.like(radius_km=radius, fixed=fitted.parameters_)
        return 1 - model.fit(areas, residuals.experience, residuals.tuning).error_

    return pd.DataFrame({"radius_km": radii, "error_saved": [saved(radius) for radius in radii]})


def influence(
    areas: pd.DataFrame, exposure: Floats, density: pd.Series, fitted: CredibilitySmoother
) -> pd.DataFrame:
    """The share of Σ e·f(d) that lies within each distance, for an urban and a rural area.

    They are the areas at the 95th and the 5th percentile of density, by exposure.
    """
    points, parameters = points_km(areas), fitted.parameters_
    order = np.argsort(density.fillna(0).to_numpy(), kind="stable")
    running = np.cumsum(exposure[order]) / exposure.sum()
    steps = np.linspace(0, parameters["radius_km"], 101)
    tables = []
    for setting, share in (("urban", 0.95), ("rural", 0.05)):
        centre = order[np.searchsorted(running, share)]
        ground = np.linalg.norm(points - points[centre], axis=1)
        distance = np.maximum(ground, MIN_DISTANCE_KM)
        if fitted.metric is not None:
            distance = np.hypot(distance, parameters["s"] * (fitted.metric - fitted.metric[centre]))
        weight = exposure * np.exp(log_weight(fitted.kernel, distance, parameters))
        weight[centre] = 0
        within = np.append(0, np.histogram(ground, steps, weights=weight)[0].cumsum())
        labels = {"kernel": fitted.kernel, "setting": setting, "area": areas["area"].iloc[centre]}
        shares = within / within[-1] if within[-1] > 0 else np.nan
        tables.append(pd.DataFrame({**labels, "distance_km": steps, "share": shares}))
    return pd.concat(tables, ignore_index=True)


def fresh_zones(smoothed: Smoothed, *, count: int = 10) -> pd.DataFrame:
    """Held-out A/E in equal bands drawn from smoothed residuals, and from unsmoothed ones."""
    residuals, years = smoothed.residuals, smoothed.areas["exposure"].to_numpy(float)
    raw = [fold.train.residual(residuals.kind) for fold in residuals.rating]
    tables = []
    for basis, values in (("smoothed", smoothed.held_out), ("unsmoothed", raw)):
        pooled = [
            fold.held_out.pooled(band(value, years, count), count)
            for fold, value in zip(residuals.rating, values, strict=True)
        ]
        exposure, actual, expected, information = (
            np.sum([getattr(part, name) for part in pooled], axis=0)
            for name in ("exposure", "actual", "expected", "information")
        )
        ratio = divide(actual, expected, otherwise=np.nan)
        margin = np.exp(Z_95 / np.sqrt(information * ratio + 1))
        table = pd.DataFrame({"basis": basis, "zone": np.arange(count) + 1, "exposure": exposure})
        table = table.assign(observed=ratio, lower=ratio / margin, upper=ratio * margin)
        tables.append(table[exposure > 0])
    return pd.concat(tables, ignore_index=True)


def compare_uses(
    areas: pd.DataFrame, residuals: Residuals, fitted: CredibilitySmoother, factors: pd.DataFrame
) -> pd.DataFrame:
    """Held-out gain of Anderson's smoother without `factors`, with them before it, and after it."""

    def gain(use: Literal["none", "standardise", "alongside"]) -> float:
        # Standardising changes the residuals, so there the parameters are sought afresh.
        model = fitted.like(fixed=fitted.fixed if use == "standardise" else fitted.parameters_)
        run = partial(smooth, areas, residuals, smoother="credibility", credibility=model)
        result = run() if use == "none" else run(geodemographics=factors, geodemographics_use=use)
        return float(result.comparison["gain"].iloc[0])

    uses: list[Literal["none", "standardise", "alongside"]] = ["none", "standardise", "alongside"]
    names = ", ".join(factors.columns)
    gains = parallel_map(gain, uses, label="Comparing uses of geodemographic factors")
    return pd.DataFrame({"use": uses, "factors": ["", names, names], "gain": gains})
