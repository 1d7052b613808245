"""The canonical tables that `inputs` makes and every method reads.

Policies, a row per policy and calendar year (or per aggregated cell), by `year` and `record`:

    record         uint64, unique; depends on neither the row's position nor its claims
    policy         uint64, the same for every row of one policy; folds are drawn on it
    id             text: the user's id, or the row's number in its file
    customer_key   uint64, the same for rows that share their luck, if the study names customers
    year           integer
    exposure       years, above zero
    claim_count    number of claims; with `policies.counts = false` there is no such column
    area           categorical text, if the study has areas
    claim_amount   total of the usable (settled, positive) amounts, if the study has amounts
    costed_claims  number of claims behind `claim_amount`, where claims are counted
    latitude, longitude   the policy's own coordinates, if given
    charged_premium   what the row earned, if the study names a premium; it may be missing
    is_test        the user's holdout flag, if given
    ...            a column per rating factor: categorical text, or float

Claims, a row per claim with a usable amount (or per policy row with one, where the study has no
claims table): the columns of its policy row but the premium, with `claim_amount` and
`costed_claims` its own, so that severity is `claim_amount / costed_claims` at weight
`costed_claims`. Without policies there is no `exposure`.

A peril's tables are these too, with only the policies that hold its cover. The total's have every
policy, with the claims and premium of all perils together, and each peril's exposure (0 without
the cover), claims, premium and `record` under `of_peril`, as well as the columns `COVERED_BY`.
The total's claims have their `PERIL`.

Areas, a row per area, sorted by `area`: `area` (text), and where known `latitude`, `longitude`,
`region` and `name` (text), `geometry` (valid polygons in EPSG:4326, making it a GeoDataFrame;
missing for an area that is only a point), `area_km2`, and a float column per covariate.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from ratemaking_assets.core.steering import Steering

# Not "premium" or "earned_premium", which a user's factor may well be called.
PREMIUM = "charged_premium"
UNEARNED = "charged_premium_unearned"  # in raw rows: the part that lies past the valuation date
RESERVED = frozenset(
    {
        *("record", "policy", "id", "year", "exposure", "claim_count", "area", "claim_amount"),
        *("costed_claims", "excess_amount", "latitude", "longitude", "is_test"),
        *("source_file", "source_row", "customer_key", PREMIUM, UNEARNED),
    }
)
# The columns that territory adds to the areas, which a study may name like covariates.
DENSITY_MEASURES = ("density_area", "density_region", "density_radius", "density_adjoining")
# What [audit] names: a column of the areas as read, and one of the policies. No model takes either.
SHARE, ATTRIBUTE = "audit:share", "audit:attribute"
# Every column that perils add starts so. No model takes one.
OF_PERILS = "peril:"
PERIL = f"{OF_PERILS}name"  # of a claim
HOLDOUT_KEY = f"{OF_PERILS}holdout"  # what the holdout is drawn on, where policies have no id
COVERED_BY = "covered_by"  # `of_peril(COVERED_BY, name)` is a user's column that a `covered` names


def of_peril(column: str, name: str) -> str:
    """The column of the total's policies that holds one peril's part of `column`.

    >>> of_peril("claim_count", "theft")
    'peril:claim_count:theft'
    """
    return f"{OF_PERILS}{column}:{name}"


def perils_in(columns: Iterable[str], column: str = "exposure") -> list[str]:
    """The perils that have their part of `column` among the `columns` of the total's policies."""
    prefix = of_peril(column, "")
    return [name.removeprefix(prefix) for name in columns if name.startswith(prefix)]


def factor_column(name: str) -> str:
    """The column that holds the user's factor `name`: its own name unless that is taken.

    A name that another factor could be moved to is itself moved on, so no two share a column.

    >>> factor_column("fuel"), factor_column("area"), factor_column("area_factor")
    ('fuel', 'area_factor', 'area_factor_factor')
    """
    stem = name
    while stem.endswith("_factor"):
        stem = stem.removesuffix("_factor")
    return f"{name}_factor" if stem in RESERVED else name


@dataclass(frozen=True)
class Factors:
    """Which columns are rating factors, and how a GLM takes them.

    Attributes:
        categorical: The factors with levels.
        numeric: The factors that are numbers. Each is banded unless it is `linear`.
        bands: A numeric factor's upper-inclusive cuts. Default: found from the data.
        linear: The numeric factors that get one slope.
        controls: Factors that standardise but never reach a tariff.
        interactions: Pairs of factors that get a table of their own.
        pair_bands: The coarser cuts that a factor takes in such a table, if it has any.
        steering: The orders, fixed rates, groups and bases that the GLMs obey.
    """

    categorical: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    bands: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    linear: tuple[str, ...] = ()
    controls: tuple[str, ...] = ()
    interactions: tuple[tuple[str, str], ...] = ()
    pair_bands: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    steering: Steering = field(default_factory=Steering, repr=False)

    @property
    def names(self) -> tuple[str, ...]:
        """All of the factors, the categorical first."""
        return (*self.categorical, *self.numeric)
