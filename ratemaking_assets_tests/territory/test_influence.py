"""The weights of an area's own claims and its neighbours', against smoothing other claims."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from ratemaking_assets import territory
from ratemaking_assets.territory.car import inverse_entries
from ratemaking_assets.territory.influence import nearby_sources
from ratemaking_assets.territory.latent import LatentSmoother
from ratemaking_assets.territory.priors import Complement

SMOOTHERS = {
    "difference": lambda: territory.CredibilitySmoother(fixed={"a": 900, "m": 0.8, "n": 2}),
    "stand-ins": lambda: territory.CredibilitySmoother(
        residual="ratio", radius_km=1, fixed={"a": 900, "m": 1, "n": 1}
    ),
    "adjacency": territory.AdjacencySmoother,
    "process": territory.GaussianProcessSmoother,
    "knots": lambda: territory.GaussianProcessSmoother(knots=40),
}


def with_more_claims(experience, area, share):
    """`experience` with the A / E of one area higher by `share`."""
    more = share * (np.arange(len(experience.actual)) == area)
    return replace(
        experience,
        actual=experience.actual + more * experience.expected,
        evidence=experience.evidence + more * experience.information,
    )


@pytest.mark.parametrize("target", ["frequency", "severity"])
@pytest.mark.parametrize("name", SMOOTHERS)
def test_a_smoothers_response_is_what_more_claims_do(book, train, glm, name, target):
    whole = territory.area_residuals(train, glm, areas=book.areas, target=target).experience
    model = SMOOTHERS[name]()
    model.trend = (book.areas[["latitude"]] - book.areas["latitude"].mean()) / 2
    model.fit(book.areas, whole)
    sources = nearby_sources(book.areas, whole.information)
    response = model.response(whole, sources)
    for area in np.argsort(whole.information)[[40, 100, -1]]:
        up, down = (model.predict(with_more_claims(whole, area, x)).effect for x in (0.05, -0.05))
        rows, columns = np.nonzero(sources == area)
        assert len(rows) > 5
        np.testing.assert_allclose(
            response[rows, columns], (up - down)[rows] / 0.1, rtol=0.03, atol=1e-3
        )


@pytest.mark.parametrize("smoother", ["blend", "credibility"])
def test_the_weights_foretell_the_map_that_more_claims_give(
    book, residuals, graph, smoother, monkeypatch
):
    """Through the blend, its slopes and a complement, and for an area off the map."""
    whole, areas = residuals.experience, book.areas.drop(columns="geometry")
    off_map, on_map = np.argsort(whole.information)[[-3, -10]]
    areas.loc[off_map, ["latitude", "longitude"]] = np.nan
    complement = Complement(np.exp(np.linspace(-0.2, 0.2, len(areas))))
    first, fit = {}, LatentSmoother.fit

    def tuned_as_at_first(model, places, experience, folds):
        return fit(model, places, first.setdefault(len(places), experience), folds)

    def smoothed(experience):
        changed = replace(residuals, experience=experience)
        options = {"smoother": smoother, "complement": complement, "influence": True}
        return territory.smooth(areas, changed, graph=graph, **options)

    monkeypatch.setattr(LatentSmoother, "fit", tuned_as_at_first)
    before = smoothed(whole)
    relativity, influence = before.areas["relativity"].to_numpy(), before.influence
    for area in (on_map, off_map):
        after = smoothed(with_more_claims(whole, area, 0.02 * relativity[area]))
        moved = np.log(after.areas["relativity"].to_numpy() / relativity) / 0.02
        foretold = (influence.weights * (influence.sources == area)).sum(axis=1)
        told = (influence.sources == area).any(axis=1) | (area == off_map)
        assert foretold[area] > 0.1
        # All that is left is the one factor that scales the map back to average 1.
        assert np.ptp((moved - foretold)[told]) < 0.01

    table = influence.table(areas["area"])
    assert table.loc[off_map, "neighbour_1":].isna().all()
    weights = pd.Series(influence.weights[on_map], areas["area"][influence.sources[on_map]])
    heaviest = weights.drop(areas["area"][on_map]).nlargest(5)
    assert table.filter(like="neighbour").loc[on_map].tolist() == heaviest.index.tolist()
    assert table.filter(like="weight").loc[on_map].tolist() == [weights.iloc[0], *heaviest]


def test_the_named_neighbours_are_the_heaviest_of_all_areas(book, residuals):
    whole, count = residuals.experience, len(book.areas)
    model = territory.AdjacencySmoother().fit(book.areas, whole)
    sources = nearby_sources(book.areas, whole.information)
    every_pair = model.response(whole, np.tile(np.arange(count), (count, 1)))
    np.fill_diagonal(every_pair, 0)
    heaviest = np.argsort(-every_pair, axis=1)[:, :3]
    assert np.mean([np.isin(heaviest[row], sources[row]) for row in range(count)]) > 0.97


def test_entries_of_the_inverse_are_exact_on_a_map_in_parts(graph):
    one = sparse.diags_array(graph.sum(axis=1) + 0.3) - graph
    matrix = sparse.csc_array(sparse.block_diag([one, [[2.0]], 3 * one]))
    rows, columns = np.random.default_rng(0).integers(matrix.shape[0], size=(2, 3000))
    dense = np.linalg.inv(matrix.toarray())
    np.testing.assert_allclose(
        inverse_entries(matrix, rows, columns), dense[rows, columns], atol=1e-12
    )
