"""Results print briefly, plot themselves and warn of their caveats."""

import importlib
import subprocess
import sys
import warnings

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from ratemaking_assets import territory
from ratemaking_assets.core.parallel import parallel_map
from ratemaking_assets.errors import InputError, RatemakingWarning
from ratemaking_assets.frequency import PoissonTree
from ratemaking_assets.glm import GAM, GLM, Factors
from ratemaking_assets.tariff import build_tariff, score
from ratemaking_assets_tests.promises.surface import PACKAGES

RESULTS = ("book", "glm", "residuals", "smoothed", "zones", "evaluation", "tariff")


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_prints_briefly_and_its_html_escapes_the_users_text(chain, name):
    result = getattr(chain, name)
    assert repr(result).startswith(type(result).__name__)
    assert len(repr(result)) < 1500
    assert "<b>" not in result._repr_html_()
    if name in ("glm", "tariff"):
        assert chain.hostile in repr(result)
        assert "&lt;b&gt;" in result._repr_html_()


def test_a_summary_has_the_figures_and_the_caveats(chain):
    zones = territory.draw_zones(chain.smoothed, zones=3, min_exposure=1e9)
    assert zones.unmet[0] in repr(zones)
    assert all(f"{x:.4g}" in repr(chain.zones) for x in chain.zones.zones["relativity"])
    assert "not yet" in repr(GLM(Factors(("fuel",))))


@pytest.mark.parametrize("package", [p for p in PACKAGES if p != "definitions"])
def test_dir_lists_the_public_names(package):
    module = importlib.import_module(f"ratemaking_assets.{package}")
    assert set(module.__all__) <= set(dir(module))


def test_the_methods_import_neither_scikit_learn_nor_the_charts():
    code = (
        "import sys\n"
        "from ratemaking_assets import frequency, prediction_regions, severity, subregions\n"
        "from ratemaking_assets.tariff import Tariff\n"
        "from ratemaking_assets.territory import Zones, evaluate\n"
        "assert not {'sklearn', 'matplotlib', 'ratemaking_assets.report'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def drawn_by(result, **options):
    figure = Figure()
    ax, other = figure.subplots(2)
    other.set_title("mine")
    assert result.plot(ax, **options) is ax
    figure.draw_without_rendering()  # raises if a label is read as a formula
    assert other.get_title() == "mine"
    assert ax.has_data()
    return ax


@pytest.mark.parametrize("name", RESULTS[1:])
def test_a_result_draws_on_the_axes_that_it_is_given(chain, name):
    drawn_by(getattr(chain, name))
    assert not pyplot.get_fignums()


def test_the_plots_show_the_results_own_figures(chain):
    for result, table in ((chain.zones, chain.zones), (chain.tariff, chain.tariff.territory)):
        assert np.allclose(drawn_by(result).lines[0].get_ydata(), table.zones["relativity"])
        numbers = {text.get_text() for text in drawn_by(result, areas=chain.book.areas).texts}
        assert numbers == {"1", "2", "3"}
    fitted = chain.glm.frequency.coefficients().set_index("factor").loc[chain.hostile]
    ax = drawn_by(chain.glm, factor=chain.hostile)
    assert np.allclose(ax.lines[0].get_ydata(), fitted["relativity"])
    drawn_by(chain.tariff, factor=chain.hostile)


def test_a_tariff_without_zones_draws_its_first_factor(chain):
    ax = drawn_by(build_tariff(chain.policies, chain.glm))
    assert ax.get_title(loc="left") == chain.hostile


def test_the_other_models_draw(chain):
    rows, factors = chain.policies, Factors(("cover",), ("driver_age",))
    counts = {"y": rows["claim_count"], "exposure": rows["exposure"]}
    gam = GAM(factors).fit(rows, **counts)
    curve = drawn_by(gam, factor="driver_age").lines[0].get_ydata()
    assert np.allclose(np.log(curve), gam.effect("driver_age")["effect"])
    drawn_by(gam, factor="cover")
    drawn_by(PoissonTree(factors, cp=0.0, credibility=0.0).fit(rows, **counts))


def test_without_axes_the_figure_is_pyplots_so_that_a_notebook_shows_it(chain):
    ax = chain.zones.plot()
    assert pyplot.gcf() is ax.figure
    pyplot.close(ax.figure)


def test_a_plot_that_cannot_be_drawn_says_why(chain):
    with pytest.raises(InputError, match="Did you mean 'cover'"):
        chain.tariff.plot(factor="covr")
    with pytest.raises(InputError, match="canonical areas"):
        chain.zones.plot(areas=chain.book.areas.rename(columns={"area": "postcode"}))
    with pytest.raises(InputError, match="not fitted"):
        GLM(Factors()).plot()


def test_a_caveat_is_a_warning_from_the_callers_own_line(chain):
    with pytest.warns(RatemakingWarning) as caught:
        zones = territory.draw_zones(chain.smoothed, zones=3, min_exposure=1e9)
    assert [str(warning.message) for warning in caught] == list(zones.warnings)
    assert {warning.filename for warning in caught} == {__file__}


def test_scoring_warns_of_the_rows_that_it_could_not_rate_as_they_are(chain):
    with pytest.warns(RatemakingWarning, match="^2 row.*cover"):
        score(chain.tariff, chain.policies.head(2).assign(cover="unheard of"))


def test_a_trial_in_another_thread_warns_no_one(chain):
    def too_few(_):
        return territory.draw_zones(chain.smoothed, min_exposure=1e9)

    with warnings.catch_warnings(action="error", category=RatemakingWarning):
        assert all(zones.unmet for zones in parallel_map(too_few, range(2)))
