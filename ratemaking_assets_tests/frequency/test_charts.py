import pandas as pd

from ratemaking_assets.stages.frequency.charts import surface_chart


def test_centres_that_differ_only_by_rounding_are_drawn_as_one_cell():
    def surface(latitudes, exposures):
        rows = [
            ("latitude", "longitude", latitude, longitude, 0.1 * float(longitude), exposure)
            for latitude, exposure in zip(latitudes, exposures, strict=True)
            for longitude in ("4", "5", "6")
        ]
        names = ["first", "second", "first_value", "second_value", "frequency", "exposure"]
        return surface_chart(pd.DataFrame(rows, columns=names))

    assert surface(["50", "50", "51"], [1.0, 2.0, 4.0]) == surface(["50", "51"], [3.0, 4.0])
