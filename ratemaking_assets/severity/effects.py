"""The GAM's effects beside the classes that the GLM made of them, as tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.core.levels import finite
from ratemaking_assets.glm.banding import Banding
from ratemaking_assets.glm.gam_terms import SPATIAL, Categories, Curve
from ratemaking_assets.severity.claims import severity_of
from ratemaking_assets.severity.regression import BandedGLM


@dataclass(frozen=True)
class Effects:
    """The GAM and its GLM without their code. `dropped` are the candidates that BIC left out."""

    terms: pd.DataFrame
    dropped: tuple[str, ...]
    selection: pd.DataFrame
    curves: pd.DataFrame
    spatial: pd.DataFrame
    banding: Banding
    coefficients: pd.DataFrame


def effects_of(glm: BandedGLM, claims: pd.DataFrame, areas: pd.DataFrame | None) -> Effects:
    gam = glm.source.gam_
    candidates = (*gam.factors.names, *([SPATIAL] if "latitude" in claims else []))
    return Effects(
        terms=gam.summary(),
        dropped=tuple(name for name in candidates if name not in gam.terms_),
        selection=gam.selection_,
        curves=curve_effects(glm, claims),
        spatial=spatial_effects(glm, areas),
        banding=glm.banding_,
        coefficients=glm.coefficients(),
    )


def curve_effects(glm: BandedGLM, claims: pd.DataFrame) -> pd.DataFrame:
    """`term, value, effect, lower, upper` for numeric factors, on the scale of log S.

    `banded` is the mean effect in the value's band, if the factor has bands, and `claims` the
    number nearest to the value.
    """
    gam, weight = glm.source.gam_, severity_of(claims)[1]
    tables = []
    for name, term in gam.terms_.items():
        if not isinstance(term, Curve):
            continue
        table = gam.effect(name).rename(columns={name: "value"}).assign(term=name, banded=np.nan)
        x, grid = finite(claims[name]), table["value"].to_numpy()
        known = ~np.isnan(x)
        x, w = x[known], weight[known]
        if name in glm.banding_.cuts:
            cuts = glm.banding_.cuts[name]
            band, size = np.searchsorted(cuts, x), len(cuts) + 1
            total = np.bincount(band, w * gam.partial(name, claims)[known], size)
            mass = np.bincount(band, w, size)
            table["banded"] = (total / np.where(mass > 0, mass, np.nan))[
                np.searchsorted(cuts, grid)
            ]
        nearest = np.searchsorted((grid[1:] + grid[:-1]) / 2, x)
        tables.append(table.assign(claims=np.bincount(nearest, w, len(grid))))
    columns = ["term", "value", "effect", "lower", "upper", "banded", "claims"]
    return (
        pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)
    )


def spatial_effects(glm: BandedGLM, areas: pd.DataFrame | None) -> pd.DataFrame:
    """`area, effect, lower, upper, class` at each area's centre; empty without a spatial term."""
    gam, columns = glm.source.gam_, ["area", "effect", "lower", "upper", "class"]
    if SPATIAL not in gam.terms_ or areas is None or "latitude" not in areas:
        return pd.DataFrame(columns=columns)
    table = gam.effect(SPATIAL, pd.DataFrame(areas[["latitude", "longitude"]]))
    number = np.searchsorted(glm.banding_.spatial_cuts or (), table["effect"]) + 1
    return table.assign(**{"area": areas["area"], "class": number})[columns]


def strongest(glm: BandedGLM, claims: pd.DataFrame) -> list[str]:
    """The GAM's factors by the falling spread of their effects, the numeric ones first."""
    gam = glm.source.gam_
    ranks = {
        name: (isinstance(term, Categories), -float(gam.partial(name, claims).std()))
        for name, term in gam.terms_.items()
        if isinstance(term, Curve | Categories)
    }
    return sorted(ranks, key=ranks.__getitem__)
