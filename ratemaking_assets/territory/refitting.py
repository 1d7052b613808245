"""The GLM refitted with territory as an offset, and what spatial pattern is then left."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.locations import area_positions
from ratemaking_assets.glm import GLM, Standardised
from ratemaking_assets.territory.experience import divide, regress
from ratemaking_assets.territory.residuals import row_experience
from ratemaking_assets.territory.zones import Zones


@dataclass(frozen=True)
class Refitted(Standardised):
    """GLMs whose offset was the area's relativity: multiply their predictions by it.

    The frequency GLM took relativity^`frequency_share` and the severity GLM the rest. With zone
    relativities in place of the areas', `zone_balance` restores the training total.
    """

    frequency_share: float
    zone_balance: float
    moran: pd.DataFrame  # residuals, morans_i, z, p_value; before and after territory


def refit(
    policies: pd.DataFrame, glm: Standardised, zones: Zones, graph: sparse.csr_array
) -> Refitted:
    """Refit `glm` on its own bands, so that no factor keeps an effect that is territory's."""
    position = area_positions(policies, zones.areas["area"])
    log_relativity = np.log(zones.areas["relativity"].to_numpy(float))
    share = float(zones.target == "frequency")
    if zones.target == "pure_premium":
        counts = row_experience(policies, glm, "frequency").pooled(position, len(log_relativity))
        slope = regress([(counts, log_relativity[:, None])], np.full(1, 0.5), np.full(1, 0.5))[0][0]
        share = float(np.clip(slope, 0, 1))

    frequency, severity, effect = glm.frequency, glm.severity, log_relativity[position]
    if share > 0:
        frequency = GLM(frequency.factors_).fit(
            policies, policies["claim_count"], exposure=policies["exposure"], offset=share * effect
        )
    if share < 1 and severity is not None:
        costed = (policies["costed_claims"] > 0).to_numpy()
        claims = policies[costed]
        severity = GLM(severity.factors_, family="gamma").fit(
            claims,
            claims["claim_amount"] / claims["costed_claims"],
            weight=claims["costed_claims"],
            offset=(1 - share) * effect[costed],
        )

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
    return Refitted(frequency, severity, share, float(balance), pd.DataFrame(rows))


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
