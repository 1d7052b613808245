import tomllib
from importlib import resources

import pytest

from ratemaking_assets.glm import standardise
from ratemaking_assets.inputs import clean, read_inputs
from ratemaking_assets.study import Study

GERMANY = {
    "areas": {
        "path": "postcodes.csv",
        "id": "plz",
        "region": "ags",
        "latitude": "lat",
        "longitude": "lon",
        "covariates": ["lat", "lon", "bavaria", "postcodes_5km", "postcodes_15km"],
    },
    "regions": {"path": "districts.csv", "id": "ags", "risk_level": "liability_class_2026"},
    "subregions": {"border_km": 10, "groups": {"place": ["lat", "lon", "bavaria"]}},
}


def test_germany_from_published_levels(public_data, run_stage):
    study = Study.model_validate(GERMANY, context={"folder": public_data / "germany"})
    inputs = read_inputs(study)
    done = run_stage({"geography": inputs.areas}, study=study, regions=inputs.regions)
    table = done.subregion_predictions.value
    assert (table.filter(like="theta") > 0).all(axis=1).sum() == 8292
    assert table.loc[table["flag"].str.contains("no level"), "region"].nunique() == 5
    # R: randomForest(x, y, ntree = 500, mtry = 2) has 0.583 to 0.586, and this ranking.
    assert done.f_hat.value.r2_ == pytest.approx(0.585, abs=0.012)
    ranking = done.f_hat_importance.value["f_hat_importance"]["covariate"]
    assert set(ranking[:3]) == {"postcodes_15km", "postcodes_5km", "lat"}
    berlin = done.border_steps.value.query("region == '11000' or other_region == '11000'")
    step = berlin.filter(like="theta").mul(berlin["pairs"], axis=0).sum() / berlin["pairs"].sum()
    assert step["theta1"] == pytest.approx(8.4, abs=0.1)
    assert step["theta_blended"] < step["theta3"] <= 0.6 * step["theta1"]


@pytest.mark.slow
def test_on_france_theta3_from_2009_is_the_best_of_three_in_2010(public_data, run_stage):
    example = resources.files("ratemaking_assets.examples") / "studies/france-2015.toml"
    document = tomllib.loads(example.read_text(encoding="utf-8"))
    study = Study.model_validate(document, context={"folder": public_data / "france_2015"})
    inputs = read_inputs(study)
    policies = clean(inputs.policies, inputs.claims, inputs.areas, study).policies
    train, test = (rows for _, rows in policies.groupby("year"))
    glm = standardise(train, study.factors.resolve())
    values = {"rating_policies": train, "test_policies": test, "standardising_glm": glm}
    done = run_stage(values | {"geography": inputs.areas}, study=study)
    error = done.subregion_comparison.value.set_index("predictor")["error"]
    assert error["theta3"] < 0.97 * min(error["theta1"], error["theta2"])
    assert len(done.subregion_predictions.value) == 471
    assert "too few regions" in done.regional_levels.warnings[0]
