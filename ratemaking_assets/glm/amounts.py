"""The model of losses without claim counts: what differs from that of frequency.

One Tweedie GLM of the losses stands where the Poisson GLM does. Whatever weighs evidence by the
number of claims takes the losses in units of their own variance instead. No table shows those.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Floats, Ints, totals
from ratemaking_assets.core.levels import level_codes
from ratemaking_assets.evaluation.volatility import (
    Volatility,
    group_levels,
    loss_limits,
    row_weights,
)
from ratemaking_assets.glm.credible import CredibleGLM
from ratemaking_assets.glm.model import GLM
from ratemaking_assets.glm.weights import Weights, customer_keys, weigh_customers


def outcome(policies: pd.DataFrame, model: GLM) -> Floats:
    """What `model` predicts of each row: its losses if it is Tweedie, and else its claims."""
    column = "claim_amount" if model.family == "tweedie" else "claim_count"
    return np.asarray(policies[column], dtype=float)


def unit_of_evidence(policies: pd.DataFrame, model: GLM) -> Floats:
    """By row, what the `outcome` is divided by to vary as a count does: 1 for claims."""
    if model.family != "tweedie":
        return np.ones(len(policies))
    rate = model.predict(policies)
    return Volatility(model.dispersion_).variance(rate, np.ones(len(rate))) / rate


def unit_within_areas(policies: pd.DataFrame, expected: Floats) -> Floats:
    """As `unit_of_evidence`, for rows that vary about their own area's level of the `expected`."""
    losses, exposure = _losses_and_exposure(policies)
    areas = level_codes(policies["area"])[0]
    volatility = Volatility.of(losses, expected, exposure, areas)
    size = volatility.loss_size(expected, exposure)
    due = expected * group_levels(losses / size, expected / size, areas)[0]
    return Volatility(volatility.dispersion).variance(due, exposure) / due


def evidence_of(policies: pd.DataFrame) -> Floats:
    """Each row's losses, scaled to vary about as a count does, before any model is fitted."""
    losses, exposure = _losses_and_exposure(policies)
    flat = exposure * losses.sum() / exposure.sum()
    variance = Volatility.of(losses, flat, exposure, _areas(policies)).variance(flat, exposure)
    return np.asarray(losses * flat.sum() / variance.sum())


def weigh_losses(policies: pd.DataFrame, expected: Floats) -> Weights:
    """Weights for large rows and large customers, from each row's `expected` losses."""
    losses, exposure = _losses_and_exposure(policies)
    volatility = Volatility.of(losses, expected, exposure, _areas(policies))
    unit = volatility.variance(expected, exposure) / expected
    weights = weigh_customers(policies, expected / unit, claims=losses / unit)
    customers = weights.customers
    if len(customers):
        in_money = pd.DataFrame({"losses": losses, "expected": expected})
        in_money = in_money.groupby(customer_keys(policies).to_numpy()).sum()
        customers = customers.rename(columns={"claims": "losses"}).assign(**in_money)
    return replace(weights, customers=customers, saturation=volatility.saturation)


def row_limits(policies: pd.DataFrame, losses: Floats, factors: Factors) -> Floats:
    """The limit above which each row's `losses` set no relativity: see `loss_limits`."""
    exposure, areas = policies["exposure"].to_numpy(float), _areas(policies)
    year = level_codes(policies["year"])[0] if "year" in policies else np.zeros(len(losses), int)
    # A year without losses expects next to none.
    rate = np.maximum(totals(year, losses), 1e-9 * losses.sum()) / totals(year, exposure)
    capped = np.minimum(losses, loss_limits(losses, exposure * rate[year], exposure, areas))
    model = CredibleGLM(replace(factors, interactions=()), family="tweedie")
    expected = model.fit(policies, capped, exposure=exposure).predict(policies, exposure=exposure)
    # The first limits knew no factor, and so understated the dearest levels.
    capped = np.minimum(losses, loss_limits(losses, expected, exposure, areas))
    saturation = Volatility.of(capped, expected, exposure, areas).saturation
    weight = row_weights(exposure, saturation)
    model = model.refit(policies, capped, exposure=exposure, weight=weight, nuisance=())
    return loss_limits(losses, model.predict(policies, exposure=exposure), exposure, areas)


def _losses_and_exposure(policies: pd.DataFrame) -> tuple[Floats, Floats]:
    return policies["claim_amount"].to_numpy(float), policies["exposure"].to_numpy(float)


def _areas(policies: pd.DataFrame) -> Ints | None:
    return level_codes(policies["area"])[0] if "area" in policies else None
