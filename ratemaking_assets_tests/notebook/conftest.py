from types import SimpleNamespace

import pytest

from ratemaking_assets import territory
from ratemaking_assets.examples import simulate
from ratemaking_assets.glm import Factors, standardise
from ratemaking_assets.tariff import build_tariff

HOSTILE = "<b>$\\frac{$&"  # markup to a browser, and a broken formula to matplotlib


@pytest.fixture(scope="package")
def chain():
    """The results of a small book, whose factor and level have hostile names."""
    book = simulate(areas=40, regions=5, years=2, policies=6000)
    fuel = book.policies["fuel"].cat.rename_categories(lambda level: level + HOSTILE)
    policies = book.policies.assign(**{HOSTILE: fuel})
    glm = standardise(policies, Factors((HOSTILE, "cover"), ("driver_age",)))
    residuals = territory.area_residuals(policies, glm, areas=book.areas)
    smoothed = territory.smooth(book.areas, residuals, smoother="adjacency")
    zones = territory.draw_zones(smoothed, zones=3)
    return SimpleNamespace(
        hostile=HOSTILE,
        book=book,
        policies=policies,
        glm=glm,
        residuals=residuals,
        smoothed=smoothed,
        zones=zones,
        evaluation=territory.evaluate(policies, glm, zones=zones),
        tariff=build_tariff(policies, glm, areas=zones.areas, zones=zones.zones, name=HOSTILE),
    )
