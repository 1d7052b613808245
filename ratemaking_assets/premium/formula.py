"""The premium for a given expected cost, and the caps on its change."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Loads:
    """What a premium pays for besides claims.

    Attributes:
        claims_expense: A share of cost.
        fixed_expense: An amount for each year of exposure.
        variable_expense: A share of premium.
        profit: A share of premium.
    """

    claims_expense: float = 0.0
    fixed_expense: float = 0.0
    variable_expense: float = 0.0
    profit: float = 0.0

    @property
    def permissible_ratio(self) -> float:
        """The share of premium that is left for claims, their handling and fixed expenses."""
        return 1 - self.variable_expense - self.profit

    def technical_premium(self, cost: Floats, exposure: Floats) -> Floats:
        """The premium that meets the expected `cost` of `exposure` years, with every load.

        >>> loads = Loads(fixed_expense=10, variable_expense=0.2, profit=0.05)
        >>> loads.technical_premium(np.array([25.0]), np.ones(1)).round(2).tolist()
        [46.67]
        """
        outgo = cost * (1 + self.claims_expense) + self.fixed_expense * exposure
        return outgo / self.permissible_ratio


@dataclass(frozen=True, kw_only=True)
class Bounds:
    """What a premium may be. A cap goes before the minimum, which it reaches over some renewals.

    Attributes:
        minimum: The least premium for a year of exposure.
        max_increase: The largest rise, as a share of the current premium; None for no cap.
        max_decrease: The largest fall, likewise.
    """

    minimum: float = 0.0
    max_increase: float | None = None
    max_decrease: float | None = None

    @property
    def has_caps(self) -> bool:
        return self.max_increase is not None or self.max_decrease is not None

    def at_least_minimum(self, premium: Floats, exposure: Floats) -> Floats:
        """`premium`, raised to the minimum for `exposure` years."""
        return np.maximum(premium, self.minimum * exposure)

    def caps(self, current: Floats) -> tuple[Floats, Floats]:
        """The least and the most that may follow `current`. Only a premium above 0 binds."""
        least, most = np.zeros(len(current)), np.full(len(current), np.inf)
        pays = current > 0
        if self.max_decrease is not None:
            least[pays] = current[pays] * (1 - self.max_decrease)
        if self.max_increase is not None:
            most[pays] = current[pays] * (1 + self.max_increase)
        return least, most


@dataclass(frozen=True, kw_only=True)
class Pricing:
    """All that a tariff needs to turn its expected cost into a premium.

    Attributes:
        loads: Expenses and profit.
        bounds: The minimum and the caps.
        scale: The solved base, which multiplies the technical premium: by "zone" and by "area".
        change: The selected overall change, if there is a current premium.
        columns: The user's columns that add up to the current premium.
        annual: Whether they hold a year's premium, and not that of the row's exposure.
    """

    loads: Loads = Loads()
    bounds: Bounds = Bounds()
    scale: Mapping[str, float] = field(default_factory=lambda: {"zone": 1.0, "area": 1.0})
    change: float | None = None
    columns: tuple[str, ...] = ()
    annual: bool = False

    def table(self) -> pd.DataFrame:
        """`setting, value` for every number of the formula. A cap that is not set is missing."""
        scales = {f"scale_by_{by}": scale for by, scale in self.scale.items()}
        values = pd.Series(asdict(self.loads) | asdict(self.bounds) | scales, dtype=float)
        return values.rename_axis("setting").reset_index(name="value")

    def premiums(
        self, cost: Floats, exposure: Floats, current: Floats | None = None, *, by: str = "zone"
    ) -> tuple[Floats, Floats]:
        """Each row's premium.

        Args:
            cost: The expected cost of the row's exposure.
            exposure: In years.
            current: What the row pays now for that exposure; NaN for new business.
            by: Whether `cost` was rated by "zone" or by "area".

        Returns:
            The premium before the caps, and the premium that is charged.
        """
        scaled = self.scale[by] * self.loads.technical_premium(cost, exposure)
        uncapped = self.bounds.at_least_minimum(scaled, exposure)
        if current is None:
            return uncapped, uncapped
        covered = np.where(exposure > 0, current, np.nan)  # no cover costs nothing, cap or no cap
        return uncapped, np.clip(uncapped, *self.bounds.caps(covered))
