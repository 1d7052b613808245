"""What the chapter on territory says in place of maps, where the areas have no coordinates."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ratemaking_assets.report.blocks import Block, Chart, Heading, Table, Text
from ratemaking_assets.stages.territory import charts
from ratemaking_assets.territory.smoothing import Smoothed

METHOD = (
    "A GLM of the rating factors standardises the experience. The areas have no coordinates, so "
    "what it leaves in each is drawn towards its region, if it has one, and towards the portfolio, "
    "by hierarchical credibility whose variances are estimated from the claims. The result is cut "
    "into zones."
)
LIMIT = (
    "Territory's intervals take the GLM and the variances as known. Without coordinates an area "
    "learns nothing from its neighbours, and areas that adjoin may be rated far apart."
)


def credibility(geography: pd.DataFrame, smoothed: Smoothed) -> Iterator[Block]:
    """How far areas and regions truly differ, and what that leaves of their raw experience."""
    fitted, areas = smoothed.parameters["regions"], smoothed.areas
    by_region = "region_sd" in fitted
    spread = f"Areas differ from the portfolio with a standard deviation of {fitted['area_sd']:.0%}"
    if by_region:
        spread = (
            f"Regions differ from the portfolio with a standard deviation of "
            f"{fitted['region_sd']:.0%}, and areas from their region with {fitted['area_sd']:.0%}"
        )
    yield Heading("Credibility without a map")
    yield Text(
        f"The areas have no coordinates, so none borrows from its neighbours. {spread}, beyond "
        f"chance. So an area's own claims count for half from about "
        f"{smoothed.residuals.dispersion / fitted['area_sd'] ** 2:,.0f} expected claims. On "
        f"held-out folds of the training data this saves a scaled deviance of {smoothed.gain:,.1f}."
    )
    caption = "Each area before and after credibility. Outliers sit on the top edge."
    yield Chart(caption, charts.shrinkage(areas))
    if by_region:
        yield _regions(geography["region"].fillna("(none)").to_numpy(), areas)


def _regions(region: np.ndarray, areas: pd.DataFrame) -> Table:
    groups = areas.assign(charged=areas["expected"] * areas["relativity"]).groupby(region)
    sums = groups[["exposure", "actual", "expected", "charged"]].sum()
    table = pd.DataFrame(
        {
            "Areas": groups.size(),
            "Exposure": sums["exposure"],
            "Actual / expected": sums["actual"] / sums["expected"],
            "Mean relativity": sums["charged"] / sums["expected"],
            "Lowest area": groups["relativity"].min(),
            "Highest area": groups["relativity"].max(),
        }
    )
    formats = dict.fromkeys(table.columns[2:], ".3f") | {"Areas": ",d", "Exposure": ",.0f"}
    two = " Actual / expected is of claims, and relativities are of cost."
    caption = "The regions." + (two if "severity_relativity" in areas else "")
    return Table(caption, table.rename_axis("Region").reset_index(), formats)
