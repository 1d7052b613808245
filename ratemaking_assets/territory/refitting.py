"""The GLM refitted with territory as an offset, and what spatial pattern is then left.

For pure premium, the offset is divided between frequency and severity by how far claim counts
follow it. A fit tends to push Moran's I below zero on its own training data.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.caveats import warns
from ratemaking_assets.core.locations import area_positions
from ratemaking_assets.glm import Standardised
from ratemaking_assets.glm.standardise import (
    as_steered,
    caveats_of_models,
    refit_frequency,
    refit_severity,
)
from ratemaking_assets.territory.experience import divide, regress
from ratemaking_assets.territory.residuals import row_experience
from ratemaking_assets.territory.zones import Zones


@dataclass(frozen=True)
class Refitted(Standardised):
    """GLMs whose offset was the area's relativity: multiply their predictions by it.

    The frequency GLM took relativity^`frequency_share` and the severity GLM the rest. With zone
    relativities in place of the areas', `zone_balance` restores the training total. With two maps
    each GLM took its own, `frequency_share` is only the nearest single power, and the balance and
    Moran's I are frequency's. Without claim counts the one GLM took the whole.
    """

    frequency_share: float
    zone_balance: float
    moran: pd.DataFrame  # residuals, morans_i, z, p_value; before and after territory


@warns(caveats_of_models)
def refit(
    policies: pd.DataFrame, glm: Standardised, zones: Zones, graph: sparse.csr_array | None
) -> Refitted:
    """Refit `glm` on its own bands, so that no factor keeps an effect that is territory's.

    Args:
        policies: The rows that `glm` was fitted on.
        glm: The models.
        zones: Their areas' relativities are the offset.
        graph: The areas' `adjacency`. Without it, Moran's I is NaN.

    Returns:
        The models for `build_tariff`, with Moran's I before and after in `moran`.
    """
    graph = sparse.csr_array((len(zones.areas),) * 2) if graph is None else graph
    position = area_positions(policies, zones.areas["area"])
    log_relativity = np.log(zones.areas["relativity"].to_numpy(float))
    share = float(zones.target == "frequency" or not glm.has_counts)
    if zones.target == "pure_premium" and glm.has_counts:
        counts = row_experience(policies, glm, "frequency").pooled(position, len(log_relativity))
        slope = regress([(counts, log_relativity[:, None])], np.full(1, 0.5), np.full(1, 0.5))[0][0]
        share = float(np.clip(slope, 0, 1))
    on_frequency, on_severity = share * log_relativity, (1 - share) * log_relativity
    of_severity = zones.two_maps or share < 1
    if zones.two_maps:
        on_severity = np.log(zones.areas["severity_relativity"].to_numpy(float))
        zones = zones.of_frequency()
        on_frequency = log_relativity = np.log(zones.areas["relativity"].to_numpy(float))

    frequency, severity = glm.frequency, glm.severity
    if zones.target == "frequency" or share > 0:
        frequency = refit_frequency(frequency, policies, glm.weights, on_frequency[position])
    if severity is not None and of_severity:
        severity = refit_severity(severity, policies, glm.weights, on_severity[position])
    offsets = (on_frequency[position], on_severity[position])
    frequency, severity = as_steered(frequency, severity, policies, glm.weights, offsets)

    before, bare = (
        row_experience(policies, model, zones.target).pooled(position, len(log_relativity))
        for model in (glm, Standardised(frequency, severity))
    )
    after = bare.given(log_relativity)
    rows = []
    for name, experience in (("before territory", before), ("after territory", after)):
        seen, due = experience.evidence, experience.information
        pearson = divide(seen - due * seen.sum() / due.sum(), np.sqrt(due))
        rows.append({"residuals": name, **morans_i(pearson[due > 0], graph[due > 0][:, due > 0])})
    balance = after.expected.sum() / (bare.expected @ zones.areas["zone_relativity"].to_numpy())
    moran = pd.DataFrame(rows)
    return Refitted(frequency, severity, share, float(balance), moran, weights=glm.weights)


def morans_i(values: Floats, graph: sparse.csr_array) -> dict[str, float]:
    """Moran's I on a symmetric 0/1 graph, with its z and two-sided p-value under normality.

    All are NaN where there are too few neighbours, or no variation, to measure it.
    """
    size, links, centred = len(values), float(graph.sum()), values - values.mean()
    if size < 4 or links == 0 or centred @ centred < 1e-18:
        return dict.fromkeys(("morans_i", "z", "p_value"), float("nan"))
    moran = size / links * (centred @ (graph @ centred)) / (centred @ centred)
    degrees = 4 * float((graph.sum(axis=1) ** 2).sum())
    second = (size**2 * 2 * links - size * degrees + 3 * links**2) / ((size**2 - 1) * links**2)
    variance = second - (size - 1) ** -2.0
    z = (moran + 1 / (size - 1)) / np.sqrt(variance) if variance > 1e-12 else np.nan
    return {"morans_i": float(moran), "z": float(z), "p_value": float(2 * ndtr(-abs(z)))}
