import numpy as np
import pytest
from scipy.spatial.distance import cdist

from ratemaking_assets.territory import CredibilitySmoother
from ratemaking_assets.territory.neighbours import points_km

KERNELS = {
    "power": ({"n": 2.1}, lambda d: 1 / d**2.1),
    "offset_power": ({"n": 2.5, "b": 4.0}, lambda d: 1 / (d**2.5 + 4.0**2.5)),
    "exponential": ({"n": 0.15}, lambda d: np.exp(-0.15 * d)),
}


def all_pairs(areas, e, r, f, *, a, m, radius=np.inf, extra=None):
    """The formula on Anderson's slide, written out."""
    ground = cdist(points_km(areas), points_km(areas))
    smoothed = []
    for i in range(len(e)):
        j = (np.arange(len(e)) != i) & (ground[i] <= radius)
        d = np.maximum(ground[i, j], 0.1)
        if extra is not None:
            d = np.sqrt(d**2 + (extra[i] - extra[j]) ** 2)
        z = (e[i] / (e[i] + a)) ** m
        smoothed.append(z * r[i] + (1 - z) * (e[j] * r[j] * f(d)).sum() / (e[j] * f(d)).sum())
    return np.array(smoothed)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("s", [None, 6.0])
@pytest.mark.parametrize("residual", ["difference", "ratio"])
def test_it_matches_all_pairs(book, residuals, kernel, s, residual):
    whole, (given, f) = residuals.experience, KERNELS[kernel]
    q = np.random.default_rng(0).normal(size=len(book.areas))
    model = CredibilitySmoother(
        kernel=kernel,
        residual=residual,
        radius_km=40,
        metric=q if s else None,
        fixed={"a": 500, "m": 0.75, "s": s, **given},
    ).fit(book.areas, whole)
    r = (whole.actual - whole.expected) / (
        whole.expected if residual == "ratio" else whole.exposure
    )
    naive = all_pairs(book.areas, whole.exposure, r, f, a=500, m=0.75, radius=40, extra=s and s * q)
    np.testing.assert_allclose(model.smooth(whole), naive, atol=1e-12)


def test_coincident_empty_and_lonely_areas(portfolio):
    latitude, longitude = [50, 50, 50.05, 50.1, 50.6], [4, 4, 4.05, 4, 4]
    areas, residuals = portfolio(latitude, longitude, rows=[200, 300, 0, 100, 150])
    whole = residuals.experience
    model = CredibilitySmoother(radius_km=20, fixed={"a": 300, "m": 1, "n": 2}).fit(areas, whole)
    given = (areas, whole.exposure, whole.residual("difference"), lambda d: d**-2.0)
    smoothed = model.smooth(whole)
    np.testing.assert_allclose(
        smoothed[:4], all_pairs(areas[:4], *(x[:4] for x in given[1:3]), given[3], a=300, m=1)
    )
    assert smoothed[4] == pytest.approx(all_pairs(*given, a=300, m=1)[4])


def test_the_error_is_against_the_other_part(book, residuals):
    model = CredibilitySmoother(error="log", fixed={"a": 500, "m": 1, "n": 2})
    model.fit(book.areas, residuals.experience, residuals.tuning)
    errors = np.zeros(2)
    for fold in residuals.tuning:
        r, fresh = fold.train.residual("difference"), fold.held_out.residual("difference")
        star = all_pairs(book.areas, fold.train.exposure, r, lambda d: d**-2.0, a=500, m=1)
        errors += np.log(1 + np.array([star - fresh, fresh]) ** 2) @ fold.held_out.exposure
    assert model.error_ == pytest.approx(errors[0] / errors[1])


@pytest.mark.parametrize("kernel", ["power", "exponential"])
def test_the_three_searches_find_the_same_optimum(book, residuals, kernel):
    def saved(**options):
        model = CredibilitySmoother(kernel=kernel, **options)
        return 1 - model.fit(book.areas, residuals.experience, residuals.tuning).error_

    found = [saved(search=search) for search in ("newton", "golden", "grid")]
    assert min(found) > 0.98 * max(found)
    assert min(found) > saved(fixed={"a": 5.0}) + 0.01  # near-full credibility is not the optimum


def test_the_extra_dimension_is_used_where_it_tells_areas_apart(portfolio):
    rng = np.random.default_rng(0)
    urban = rng.random(120) < 0.5
    place = rng.uniform(50, 50.5, 120), rng.uniform(4, 4.8, 120)
    areas, residuals = portfolio(*place, rows=150, rate=np.where(urban, 0.2, 0.08))
    plain, warped = (
        CredibilitySmoother(metric=metric).fit(areas, residuals.experience, residuals.tuning)
        for metric in (None, 2.0 * urban - 1)
    )
    assert warped.parameters_["s"] > 10
    assert warped.error_ < 0.95 * plain.error_


def test_fitting_needs_held_out_data(book, residuals):
    with pytest.raises(ValueError, match="needs folds"):
        CredibilitySmoother().fit(book.areas, residuals.experience)
