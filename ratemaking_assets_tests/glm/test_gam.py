import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize

from ratemaking_assets.columns import Factors
from ratemaking_assets.errors import InputError
from ratemaking_assets.evaluation import poisson_deviance
from ratemaking_assets.glm import GAM
from ratemaking_assets.glm.splines import thin_plate


def rows(n=3000, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({name: rng.uniform(0, 1, n).round(2) for name in ("x", "z", "v", "noise")})
    return rng, data.assign(kind=rng.choice(list("abc"), n), colour=rng.choice(list("rgby"), n))


def placed(belgium):
    data = belgium.rename(columns={"lat": "latitude", "long": "longitude"})
    held = data["id"].astype(int) % 6 == 0
    return data[~held], data[held]


def test_degrees_of_freedom_and_error_match_mgcv(belgium):
    # gam(log(average) ~ coverage + s(ageph) + s(bm) + s(agec) + s(long, lat), method = "REML")
    train, test = (part[part["nclaims"] > 0] for part in placed(belgium))
    gam = GAM(Factors(("coverage",), ("ageph", "bm", "agec")), "gaussian")
    gam.fit(train, np.log(train["average"]))
    edf = gam.summary()["edf"].tolist()
    assert edf[1:4] == pytest.approx([5.35, 4.06, 5.24], abs=0.02)
    assert edf[4] == pytest.approx(11.43, abs=0.5)  # mgcv measures distance in degrees
    assert np.sqrt(np.mean((np.log(test["average"]) - gam.predict(test)) ** 2)) <= 1.4465


def test_poisson_fit_is_as_good_as_mgcv(belgium):
    train, test = placed(belgium)
    factors = Factors(("coverage", "fuel", "sex", "use", "fleet"), ("ageph", "power", "agec", "bm"))
    gam = GAM(factors).fit(train, train["nclaims"], exposure=train["expo"])
    assert gam.converged_
    assert poisson_deviance(test["nclaims"], gam.predict(test, exposure=test["expo"])) <= 0.5363
    assert gam.predict(train, exposure=train["expo"]).sum() == pytest.approx(train["nclaims"].sum())


@pytest.mark.parametrize("family", ["gaussian", "gamma", "poisson"])
def test_without_smooths_it_is_statsmodels_glm(family):
    rng, data = rows()
    weight, offset = rng.integers(1, 4, len(data)), rng.normal(0, 0.2, len(data))
    mean = np.exp(1 + data["x"] + 0.3 * (data["kind"] == "a") + offset)
    y = rng.poisson(mean) if family == "poisson" else rng.gamma(2, mean / 2)
    gam = GAM(Factors(("kind",), ("x",), linear=("x",)), family)
    gam.fit(data, y, weight=weight, offset=offset)
    design = pd.get_dummies(data[["x", "kind"]], dtype=float)
    kinds = sm.families
    kind = {"gaussian": kinds.Gaussian(), "poisson": kinds.Poisson()}.get(family)
    kind = kind or kinds.Gamma(kinds.links.Log())
    other = sm.GLM(y, design, kind, var_weights=weight, offset=offset).fit()
    assert gam.predict(data, offset=offset) == pytest.approx(other.mu, rel=1e-4)
    assert gam.deviance_ == pytest.approx(other.deviance, rel=1e-6)
    assert gam.dispersion_ == pytest.approx(other.scale, rel=1e-4)
    band = gam.effect("x")
    error = (band["upper"] - band["effect"]) / 1.959964
    assert (error / band["effect"]).iloc[-1] == pytest.approx(1 / other.tvalues["x"], rel=1e-3)


def test_smoothness_minimises_a_naive_reml_criterion():
    rng, data = rows(400)
    y = (np.sin(6 * data["x"]) + (2 * data["z"] - 1) ** 2).to_numpy() + rng.normal(0, 0.4, 400)
    gam = GAM(Factors(numeric=("x", "z")), "gaussian").fit(data, y)
    blocks = gam.blocks(data)
    fixed = np.column_stack([np.ones(400), data["x"], data["z"]])
    random = [b.basis[b.codes, :-1] / np.sqrt(b.penalties[0, :-1]) for b in blocks]

    def criterion(rho):
        """Of the mixed model that the splines are, from its full covariance matrix."""
        covariance = np.eye(400) + sum(
            z @ z.T / np.exp(r) for z, r in zip(random, rho, strict=True)
        )
        solved = np.linalg.solve(covariance, np.column_stack([fixed, y]))
        inner, pull = fixed.T @ solved[:, :3], fixed.T @ solved[:, 3]
        misfit = y @ solved[:, 3] - pull @ np.linalg.solve(inner, pull)
        return 397 * np.log(misfit) + np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(inner)[1]

    found = np.concatenate([gam.fit_.smoothing[name] for name in ("x", "z")])
    assert found == pytest.approx(minimize(criterion, found + 1, tol=1e-4).x, abs=0.02)


def test_the_penalty_is_the_integrated_squared_second_derivative():
    spline = thin_plate(np.linspace(0, 1, 30)[:, None] ** 2, 10)
    curvature = np.diff(spline.basis(np.linspace(0, 1, 4001)[:, None]), 2, axis=0)
    energy = curvature.T @ curvature
    expected = np.diag(spline.penalty) * energy[0, 0] / spline.penalty[0]
    assert energy == pytest.approx(expected, abs=1e-3 * energy.max())


@pytest.mark.parametrize("family", ["gaussian", "gamma", "poisson"])
def test_bands_cover_a_true_curve(family):
    covered = []
    for seed in range(12):
        rng, data = rows(1500, seed)
        eta = 0.5 * np.sin(6 * data["x"])
        draws = {"gaussian": rng.normal(eta), "poisson": rng.poisson(np.exp(eta))}
        y = draws.get(family, rng.gamma(2, np.exp(eta) / 2))
        band = GAM(Factors(numeric=("x",)), family).fit(data, y).effect("x", data)
        covered.append((eta - eta.mean()).between(band["lower"], band["upper"]).mean())
    assert 0.9 < np.mean(covered) < 0.995


def test_a_surface_is_recovered_from_more_places_than_it_keeps():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"latitude": rng.uniform(-17, -15, 5000)})
    east = rng.uniform(-1, 1, 5000)
    data["longitude"] = (east + 360) % 360 - 180  # across the date line
    truth = np.sin(3 * east) * np.cos(2 * data["latitude"])
    gam = GAM(Factors(), "gaussian").fit(data, rng.normal(truth, 0.5))
    assert np.std(gam.predict(data) - truth) < 0.07
    assert gam.predict(data.head(3)) == pytest.approx(gam.predict(data)[:3])
    far = pd.DataFrame({"latitude": [-16, 10, np.nan], "longitude": 180.0})
    assert gam.flags(far)["(location)"].tolist() == [False, True, True]
    assert np.abs(gam.predict(far)).max() < 1.5


@pytest.mark.parametrize("seed", range(2))
def test_selection_keeps_true_terms_in_their_form_and_drops_noise(seed):
    rng, data = rows(4000, seed)
    data = data.assign(
        latitude=rng.integers(12, size=4000) / 6, longitude=rng.integers(12, size=4000) / 6
    )
    y = rng.normal(np.sin(6 * data["x"]) + data["z"] + 0.4 * (data["kind"] == "a"))
    gam = GAM(Factors(("kind", "colour"), ("x", "z", "noise")), "gaussian", select=True).fit(
        data, y
    )
    forms = gam.summary().set_index("term")["kind"].to_dict()
    assert forms == {"kind": "levels", "x": "smooth", "z": "linear"}
    for _, trail in gam.selection_.query("action != 'reject'").groupby("search"):
        assert trail["bic"].is_monotonic_decreasing
    assert set(gam.selection_["search"]) == {"forward", "backward", "interactions"}


def test_selection_finds_an_interaction_and_keeps_a_control():
    rng, data = rows()
    truth = data["x"] + data["z"] + data["v"] + 5 * (data["x"] - 0.5) * (data["z"] - 0.5)
    factors = Factors(("colour",), ("x", "z", "v"), controls=("colour",))
    gam = GAM(factors, "gaussian", select=True).fit(data, rng.normal(truth, 0.7))
    assert list(gam.terms_) == ["colour", "x", "z", "v", "x × z"]
    assert np.std(gam.predict(data) - truth) < 0.07


def test_a_stated_interaction_with_a_level_is_fitted():
    rng, data = rows()
    truth = (data["kind"] == "a") * np.sin(4 * data["x"])
    factors = Factors(("kind",), ("x",), interactions=(("kind", "x"),))
    gam = GAM(factors, "gaussian", select=True).fit(data, rng.normal(truth, 0.3))
    assert np.std(gam.predict(data) - truth) < 0.05


def test_beyond_the_training_data_it_clamps_and_flags():
    rng, data = rows()
    gam = GAM(Factors(("kind",), ("x",)), "gaussian")
    gam.fit(data, rng.normal(data["x"] ** 2 + (data["kind"] == "a"), 0.1))
    new = pd.DataFrame({"x": [1, 9, 0, -9, np.nan, 1], "kind": [*"aaaaa", "new"]})
    predicted, flags = gam.predict(new), gam.flags(new)
    assert predicted[[1, 3]] == pytest.approx(predicted[[0, 2]])
    assert predicted[4:] == pytest.approx([4 / 3, 4 / 3], abs=0.05)  # the average effect
    assert flags["x"].tolist() == [False, True, False, True, True, False]
    assert flags["kind"].tolist() == [False] * 5 + [True]


def test_missing_values_get_their_own_effect():
    rng, data = rows()
    truth = np.where(data["z"] < 0.2, 3, data["x"]) - (data["v"] < 0.2)
    data = data.assign(x=data["x"].mask(data["z"] < 0.2), kind=data["kind"].mask(data["v"] < 0.2))
    gam = GAM(Factors(("kind",), ("x",)), "gaussian").fit(data, rng.normal(truth, 0.1))
    assert np.abs(gam.predict(data) - truth).max() < 0.04
    assert not gam.flags(data).any(axis=None)


@pytest.mark.parametrize("family", ["gaussian", "gamma", "poisson"])
@pytest.mark.parametrize("n", [1, 2, 12, 200])
def test_degenerate_columns_leave_the_true_effect(family, n):
    rng, data = rows(n)
    data = data.assign(
        constant=1.0,
        empty=np.nan,
        two=np.arange(n) % 2,
        three=np.arange(n) % 3,
        wild=np.exp(rng.normal(0, 8, n)),
        one="only",
        twin=data["kind"],
        latitude=rng.integers(3, size=n) / 10,
        longitude=4.0,
    )
    factors = Factors(("kind", "twin", "one"), ("constant", "empty", "two", "three", "wild"))
    y = 200.0 + 100 * data["two"]
    for select in (False, True):
        predicted = GAM(factors, family, select=select).fit(data, y).predict(data)
        assert predicted.mean() == pytest.approx(y.mean(), rel=1e-3)
        if n > 2:
            assert predicted == pytest.approx(y, rel=0.01)


def test_a_long_tail_does_not_flatten_the_curve():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"value": np.append(rng.lognormal(10, 1, 4000), 1e10)})
    truth = np.sin(np.log(data["value"]).clip(8.5, 12))
    gam = GAM(Factors(numeric=("value",)), "gaussian").fit(data, rng.normal(truth, 0.2))
    assert np.std(gam.predict(data) - truth) < 0.1


def test_a_level_without_claims_is_not_rated_at_zero():
    data = pd.DataFrame({"kind": ["a"] * 500 + ["b"] * 10})
    gam = GAM(Factors(("kind",))).fit(data, (np.arange(510) < 50).astype(float))
    assert 0.01 < gam.predict(data)[-1] < 0.1


def test_exposure_is_an_offset_and_row_order_is_immaterial():
    rng, data = rows()
    exposure = rng.uniform(0.1, 1, len(data))
    y, factors = rng.poisson(exposure * np.exp(np.sin(5 * data["x"]))), Factors(("kind",), ("x",))
    one = GAM(factors).fit(data, y, exposure=exposure)
    other = GAM(factors).fit(data[::-1], y[::-1], offset=np.log(exposure)[::-1])
    assert one.predict(data, exposure=2) == pytest.approx(2 * other.predict(data), rel=1e-7)


@pytest.mark.parametrize(
    ("family", "y", "options", "message"),
    [
        ("poisson", [0, 0], {}, "at least one claim"),
        ("gamma", [1, 0], {}, "above zero"),
        ("gaussian", [1, np.nan], {}, "finite number"),
        ("gaussian", [1, 2, 3], {}, "each of the 2 rows"),
        ("gaussian", [1, 2], {"exposure": 1}, "log-link"),
        ("gaussian", [1, 2], {"weight": [1, -1]}, "not negative"),
        ("gama", [1, 2], {}, "Did you mean 'gamma'"),
    ],
)
def test_bad_input_is_refused(family, y, options, message):
    with pytest.raises(InputError, match=message):
        GAM(Factors(), family).fit(pd.DataFrame(index=range(2)), y, **options)
