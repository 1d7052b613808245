from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.columns import Factors
from ratemaking_assets.glm import GAM, GLM, banding, gam_bands, natural_breaks
from ratemaking_assets.glm.banding import band_effects, best_partitions, penalised_classes


def every_partition(effect, weight):
    """(weighted MSE, starts, smallest share) for every way to cut the values."""
    for count in range(len(effect)):
        for inner in combinations(range(1, len(effect)), count):
            label = np.searchsorted(inner, np.arange(len(effect)), "right")
            mass = np.bincount(label, weight)
            means = np.bincount(label, weight * effect) / mass
            mse = np.average((effect - means[label]) ** 2, weights=weight)
            yield mse, [0, *inner], mass.min() / mass.sum()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("min_share", [0.0, 0.12])
def test_cuts_are_the_brute_force_optimum_of_the_papers_penalty(seed, min_share):
    rng = np.random.default_rng(seed)
    effect, weight = rng.normal(size=10).cumsum(), rng.integers(1, 200, 10).astype(float)
    n = weight.sum()
    allowed = [p for p in every_partition(effect, weight) if p[2] >= min_share and len(p[1]) <= 8]
    found = best_partitions(effect, weight, most=8, min_share=min_share)
    for classes, (mse, starts) in enumerate(found, 1):
        best = min(p for p in allowed if len(p[1]) == classes)
        assert (mse, starts.tolist()) == (pytest.approx(best[0]), best[1])
    for alpha in (1, 10, 25, 40, 950):
        scores = [n * np.log(p[0]) + 4 * alpha * (len(p[1]) + 1) * np.log(n) for p in allowed]
        classes = penalised_classes([mse for mse, _ in found], rows=n, alpha=alpha)
        assert found[classes - 1][1].tolist() == allowed[np.argmin(scores)][1]


def test_natural_breaks_match_r(belgium):
    # classInt::classIntervals(rate, 7, style = "fisher")
    totals = belgium.groupby("postcode")[["nclaims", "expo"]].sum()
    rate = totals["nclaims"] / totals["expo"]
    label = np.searchsorted(natural_breaks(rate, 7), rate)
    assert np.bincount(label).tolist() == [15, 57, 125, 159, 159, 49, 19]
    within = ((rate - rate.groupby(label).transform("mean")) ** 2).sum()
    assert within == pytest.approx(0.07716878, abs=1e-8)


def test_natural_breaks_never_outnumber_the_values():
    assert natural_breaks([1, 1, 5, 5], 4) == (3.0,)
    assert natural_breaks([2, 2], 3) == ()


def test_the_chosen_bands_have_the_bic_of_a_refitted_glm():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.integers(18, 80, 3000), "kind": rng.choice(["a", "b"], 3000)})
    data["age"] = data["age"].mask(rng.random(3000) < 0.05)
    y = rng.normal(np.tanh((data["age"].fillna(60) - 40.5) / 2) + (data["kind"] == "a"))
    factors = Factors(("kind",), ("age",))
    gam = GAM(factors, "gaussian").fit(data, y)
    found = band_effects(gam, data, gam.response(data, y))
    assert min(abs(cut - 40) for cut in found.cuts["age"]) <= 2
    (chosen,) = found.trail.loc[found.trail["chosen"], "bic"]
    assert chosen == found.trail["bic"].min()
    glm = GLM(replace(factors, bands=found.cuts), family="gaussian").fit(data, y)
    assert chosen == pytest.approx(glm.bic_, abs=1e-3)


def policies(n):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"age": rng.integers(18, 90, n), "value": rng.lognormal(10, 0.5, n)})
    data = data.assign(flat=1.0, given=rng.random(n), straight=rng.random(n))
    exposure = rng.uniform(0.2, 1, n)
    truth = 0.1 * np.exp(1.5 * np.exp(-(data["age"] - 18) / 4))
    factors = Factors(numeric=tuple(data), bands={"given": (0.5,)}, linear=("straight",))
    return data, rng.poisson(exposure * truth), exposure, truth, factors


def test_gam_bands_follow_a_steep_effect_better_than_quantiles():
    data, y, exposure, truth, factors = policies(40_000)
    cuts = gam_bands(data, y, factors, exposure=exposure)
    assert set(cuts) == {"age", "value", "flat"}
    assert cuts["flat"] == ()
    assert len(cuts["value"]) >= 3  # it has no effect on frequency, but may on severity
    assert (
        np.bincount(np.searchsorted(cuts["age"], data["age"]), exposure).min()
        > 0.01 * exposure.sum()
    )
    errors = [
        np.std(GLM(used).fit(data, y, exposure=exposure).predict(data) - truth)
        for used in (replace(factors, bands={**factors.bands, **cuts}), factors)
    ]
    assert errors[0] < 0.7 * errors[1]


def test_gam_bands_of_a_large_table_come_from_a_sample(monkeypatch):
    monkeypatch.setattr(banding, "_SAMPLE", 10_000)
    data, y, exposure, _, factors = policies(30_000)
    assert min(gam_bands(data, y, factors, exposure=exposure)["age"]) <= 21


def test_gam_bands_survive_a_sample_without_claims(monkeypatch):
    monkeypatch.setattr(banding, "_SAMPLE", 50)
    data, _, exposure, _, factors = policies(5000)
    y = (np.arange(5000) == 7).astype(float)
    assert len(gam_bands(data, y, factors, exposure=exposure)["age"]) <= 2
