"""Territory as the compound method takes it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Z_95, Floats
from ratemaking_assets.core.display import Shown
from ratemaking_assets.core.locations import by_area
from ratemaking_assets.errors import InputError, Problem

ZONE = "territory zone"


@dataclass(frozen=True, eq=False)
class Zoning(Shown):
    """Zones drawn from claims.

    Refitting such zones to the claims that drew them would exaggerate their differences, so these
    relativities enter as an offset. A row outside every zone has a relativity of one.

    Attributes:
        areas: `area` and `zone`.
        zones: `zone`, `relativity` and its 95% limits `lower` and `upper`.
        target: What they are relativities of: frequency, severity or pure premium.
        labels: The zones' own names, if they have any.
    """

    areas: pd.DataFrame
    zones: pd.DataFrame
    target: str = "frequency"
    labels: tuple[str, ...] = ()

    def zone_of(self, rows: pd.DataFrame) -> pd.Series:
        """Place rows in zones.

        Args:
            rows: With an `area`.

        Returns:
            Each row's zone, missing where it has none.
        """
        if "area" not in rows:
            raise InputError(Problem("a model with zones needs this column.", column="area"))
        zone = by_area(rows, self.areas.set_index("area")["zone"])
        return pd.Series(zone, index=rows.index, name="zone").astype("Int64")

    def offset(self, zone: pd.Series) -> Floats:
        """The log relativity.

        Args:
            zone: Each row's zone.

        Returns:
            That of each row.
        """
        return self._by_zone(np.log(self.zones["relativity"]), zone)

    def variance(self, zone: pd.Series) -> Floats:
        """The variance of the log relativity.

        Args:
            zone: Each row's zone.

        Returns:
            That of each row; zero for a zone without limits.
        """
        limits = self.zones[["lower", "upper"]]
        width = np.log(limits.where((limits > 0) & (limits < np.inf))).diff(axis=1)["upper"]
        return self._by_zone((width / (2 * Z_95)) ** 2, zone)

    def _shown_table(self) -> pd.DataFrame:
        return self.zones

    def _by_zone(self, values: pd.Series, zone: pd.Series) -> Floats:
        by_row = zone.map(values.set_axis(self.zones["zone"]))
        return np.asarray(by_row.to_numpy(dtype=float, na_value=0.0))
