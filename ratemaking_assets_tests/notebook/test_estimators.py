"""The estimators keep scikit-learn's protocol."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.metrics import mean_gamma_deviance, mean_poisson_deviance
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score

from ratemaking_assets import frequency, severity, territory
from ratemaking_assets.errors import InputError
from ratemaking_assets.glm import GAM, GLM, CredibleGLM, Factors
from ratemaking_assets.prediction_regions import CompoundModel, PowerNormalModel, rating_cells
from ratemaking_assets.subregions import RegionalForest

FACTORS = Factors(("cover",), ("driver_age",))
FOLDS = KFold(2)
OF_COUNTS = [
    GLM(FACTORS, year_control=False),
    CredibleGLM(FACTORS, year_control=False),
    GAM(FACTORS, basis_size=5),
    frequency.PoissonTree(FACTORS, cp=0.001, credibility=0.0),
    frequency.PoissonForest(FACTORS, trees=3, candidates=1, min_split=50.0),
    frequency.PoissonBoosting(FACTORS, trees=5, depth=2),
]
OF_AMOUNTS = [
    severity.LogGAM(FACTORS, select=False),
    severity.SeverityForest(FACTORS, severity.ForestShape(trees=3)),
]
OTHERS = [
    RegionalForest(trees=7),
    CompoundModel(FACTORS, year_volatility=0.1),
    PowerNormalModel(FACTORS, neighbours=30),
    territory.CredibilitySmoother(kernel="exponential", fixed={"n": 1.0}),
    territory.AdjacencySmoother(),
    territory.GaussianProcessSmoother(knots=9),
]


def named(model):
    return type(model).__name__


@pytest.mark.parametrize("model", OF_COUNTS + OF_AMOUNTS + OTHERS, ids=named)
def test_a_clone_has_the_same_settings(model):
    twin = clone(model)
    assert twin is not model
    assert vars(twin) == vars(model)
    assert "not yet" in repr(twin)


def test_a_clone_is_unfitted_but_keeps_the_gam_that_it_bands(chain):
    assert not hasattr(clone(chain.glm.frequency), "terms_")
    claims = chain.book.claims
    banded = severity.BandedGLM(severity.LogGAM(FACTORS).fit(claims)).fit(claims)
    assert np.array_equal(clone(banded).fit(claims).predict(claims), banded.predict(claims))


def test_a_new_setting_is_checked_and_moves_the_defaults_that_follow_it():
    assert vars(GAM(FACTORS).set_params(family="gamma")) == vars(GAM(FACTORS, "gamma"))
    with pytest.raises(InputError, match="Did you mean 'family'"):
        GLM(FACTORS).set_params(famly="gamma")


@pytest.mark.parametrize("model", OF_COUNTS, ids=named)
def test_cross_validation_scores_the_expected_claims_over_each_rows_exposure(chain, model):
    rows = chain.policies
    by_hand = []
    for train, test in ((rows.iloc[a], rows.iloc[b]) for a, b in FOLDS.split(rows)):
        fitted = clone(model).fit(train, train["claim_count"], exposure=train["exposure"])
        expected = fitted.predict(test, exposure=test["exposure"])
        by_hand.append(-mean_poisson_deviance(test["claim_count"], expected))
    given = {"y": rows["claim_count"], "params": {"exposure": rows["exposure"]}, "cv": FOLDS}
    assert cross_val_score(model, rows, **given) == pytest.approx(by_hand)
    with sklearn.config_context(enable_metadata_routing=True):
        routed = cross_val_score(model, rows.drop(columns="exposure"), **given)
    assert routed == pytest.approx(by_hand)


def test_a_model_fitted_with_exposure_is_never_scored_without(chain):
    rows = chain.policies
    with pytest.raises(InputError, match="fitted with an exposure"):
        chain.glm.frequency.score(rows.drop(columns="exposure"), rows["claim_count"])


def test_a_grid_search_finds_the_factor_that_matters():
    rows = pd.DataFrame({"real": ["a", "b"] * 200, "idle": ["x", "x", "y", "y"] * 100})
    counts = np.random.default_rng(0).poisson(np.where(rows["real"] == "a", 1.0, 3.0))
    grid = {"factors": [Factors(("idle",)), Factors(("real",))]}
    search = GridSearchCV(GLM(Factors()), grid, cv=FOLDS).fit(rows, counts)
    assert search.best_estimator_.factors.names == ("real",)


@pytest.mark.parametrize("model", OF_AMOUNTS, ids=named)
def test_a_severity_model_is_cross_validated_on_its_own_rows(chain, model):
    claims = chain.book.claims
    train, test = (claims.iloc[part] for part in next(FOLDS.split(claims)))
    by_hand = mean_gamma_deviance(test["claim_amount"], clone(model).fit(train).predict(test))
    assert cross_val_score(model, claims, cv=FOLDS)[0] == pytest.approx(-by_hand)


def test_the_other_models_are_cross_validated(chain):
    covariates = chain.book.areas[["latitude", "longitude"]]
    shuffled = KFold(2, shuffle=True, random_state=0)
    level = covariates["latitude"]
    errors = -cross_val_score(RegionalForest(trees=20), covariates, level, cv=shuffled)
    assert (errors < level.var() / 2).all()
    cells = rating_cells(chain.policies, FACTORS, chosen=FACTORS.names)
    for kind in (CompoundModel, PowerNormalModel):
        table = cells.table(chain.policies)
        assert (
            cross_val_score(kind(cells.factors), table, cv=KFold(4, shuffle=True, random_state=0))
            < 0
        ).all()
