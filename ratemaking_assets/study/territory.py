"""The study file's [territory] section."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from ratemaking_assets.study.base import InputPath, Section
from ratemaking_assets.study.marks import (
    AreaCode,
    AreaNumber,
    AreaNumberOrDensity,
    Fraction,
    Region,
    Zone,
)

# The keys that say how zones are drawn.
ZONE_KEYS = (
    *("zones", "banding", "contiguous", "min_exposure", "min_exposure_share"),
    *("min_exposure_per_year", "max_zones_in", "enclaves", "zones_from", "assign"),
)


class CredibilitySettings(Section):
    """Anderson's smoother. A parameter that is left out is fitted."""

    kernel: Literal["power", "offset_power", "exponential"] = "power"
    """A neighbour's weight at distance d: 1/dⁿ, 1/(dⁿ + bⁿ) or exp(-n·d)."""
    error: Literal["squared", "log"] = "squared"
    """What the search minimises: Σ e·(r* - r)², or Σ e·ln(1 + (r* - r)²)."""
    search: Literal["newton", "golden", "grid"] = "newton"
    """Quasi-Newton steps, golden sections along each parameter in turn, or a narrowing grid."""
    radius_km: PositiveFloat | None = None
    """Neighbours beyond this are ignored. Default: the radius that holds 500 areas on average."""
    metric: AreaNumberOrDensity | None = None
    """An extra dimension q of distance, scaled by s: a covariate or a density measure. The distance
    is then given by d² = ground² + s²·(qᵢ - qⱼ)²."""
    a: PositiveFloat | None = None
    """The exposure a in the credibility Z = (e / (e + a))ᵐ."""
    m: PositiveFloat | None = None
    """The power m in the credibility."""
    n: NonNegativeFloat | None = None
    """The kernel's decay n."""
    b: PositiveFloat | None = None
    """The distance b, in km, of the `"offset_power"` kernel."""
    s: NonNegativeFloat | None = None
    """The km that one standard deviation of `metric` counts as."""

    @model_validator(mode="after")
    def _parameters_are_used(self) -> Self:
        if self.b is not None and self.kernel != "offset_power":
            raise ValueError('b belongs to kernel = "offset_power". Set that kernel, or remove b.')
        if self.s is not None and self.metric is None:
            raise ValueError("s scales a metric, and there is none. Set metric, or remove s.")
        return self


class TerritorySettings(Section):
    """How residual risk is smoothed over the map and cut into zones."""

    target: Literal["auto", "frequency", "severity", "pure_premium"] = "auto"
    """The experience that territory rates. `"auto"` maps frequency and, with amounts, severity.
    Frequency has a Poisson likelihood, severity a gamma, and pure premium a Tweedie of power
    1.5."""
    events: Literal["auto", "keep"] = "auto"
    """One year's local cluster of claims, such as a storm, is loaded evenly, or kept and rated. An
    event has at least 1.5 times the claims of its areas' other years, beyond what chance gives once
    in a hundred books. An area that is struck in several years is rated on them."""
    half_life: PositiveFloat | Literal["auto", "none"] = "auto"
    """The years in which a year's weight in the maps halves. `"auto"` follows the map's drift."""
    residual: Literal["difference", "ratio"] = "difference"
    """An area's residual: (A - E) / exposure, or A / E."""
    smoother: Literal["auto", "credibility", "gaussian_process", "adjacency", "blend"] = "auto"
    """`"credibility"` is Anderson's; `"blend"` weighs all three; `"auto"` cross-validates."""
    split: Literal["auto", "random", "time"] = "auto"
    """How the training data is parted: by policy at random, or by year for weather perils.
    `"auto"` is at random, unless losses without counts show weather."""
    validation: Literal["cross_fit", "three_way"] = "cross_fit"
    """Rate each fold with zones drawn without it, or save a third of the data for relativities."""
    folds: int = Field(default=5, ge=2, le=20)
    """The number of folds for cross-fitting."""
    density_trend: bool = True
    """Let the Gaussian process and the adjacency smoother follow urban density, if it helps."""
    density_of: AreaNumber | None = None
    """One of the `counts` of [areas], such as population. Default: your own exposure."""
    density_radius_km: PositiveFloat | None = None
    """The radius of `density_radius`. Default: the one that holds 20 areas on average."""
    geodemographics: list[AreaNumberOrDensity] = Field(default_factory=list)
    """Covariates, or `density_area`, `density_region`, `density_radius`, `density_adjoining`. The
    four measures are the count per km² of the area, of its region, of all areas within the radius,
    and of the area with those that adjoin it. Each factor is logged if skewed, held to its middle
    99%, and given a log-linear effect. A missing value counts as average."""
    geodemographics_use: Literal["standardise", "alongside"] = "standardise"
    """Take their effect out before smoothing, or fit it to what the smoother leaves."""
    complement: Literal["none", "subregions", "current"] = "none"
    """Smooth towards the subregion predictor Θ⁽³⁾ or `tariff.current`, not the average. With
    `"subregions"`, `subregions.target` must be the same as `target`, or left out. With `"current"`,
    the map departs from what is charged by zone as the deviance saved on held-out claims goes from
    1 to 5."""
    reach_km: PositiveFloat | None = None
    """How far an area without exposure borrows. Default: 100 km, or ten area spacings if more."""
    zones: Annotated[int, Field(ge=1, le=1000)] | Literal["auto"] = 20
    """The number of zones. `"auto"` takes the fewest, up to 50, that keep 98% of the best gain on
    held-out claims or, for shared zones, 95% of the variance."""
    banding: Literal["equal_exposure", "optimal"] = "optimal"
    """How zones that need not be contiguous are cut: equal exposure, or least variance within."""
    zones_from: InputPath | None = None
    """Boundaries to keep and only re-rate: a table of area and zone, or a folder in `tariffs/`.
    `zones` and `banding` are then not used, and `areas.recode` applies to its codes."""
    assign: dict[AreaCode, Zone] = Field(default_factory=dict)
    """Areas that are moved to a zone, as in `{ "1000" = 5 }`."""
    contiguous: bool = False
    """Make every zone one connected piece of the map."""
    shared_zones: bool = False
    """Draw one set of boundaries for all perils, with a relativity for each zone and peril."""
    min_exposure: NonNegativeFloat = 0.0
    """The least training exposure of a zone, in years."""
    min_exposure_share: Annotated[float, Fraction()] = Field(default=0.0, ge=0, le=1)
    """The least share of the training exposure in a zone. The larger of the two minimums holds."""
    min_exposure_per_year: NonNegativeFloat = 0.0
    """The least exposure of a zone in each calendar year. It is not imposed on a first or last year
    with under half the exposure of the year beside it."""
    max_zones_in: dict[Region, PositiveInt] = Field(default_factory=dict)
    """The most zones that may reach into a region of [areas], as in `{ "Toronto" = 10 }`."""
    enclaves: bool = True
    """Whether a contiguous zone may lie wholly within another."""
    bridge_km: PositiveFloat | None = None
    """The longest link across water or between points. Default: 300, or five point spacings. A run
    warns of the gaps that are left, and of bridges over 50 km."""
    outline: InputPath | None = None
    """A polygon file of the country, to which cells drawn around points are clipped."""
    grid_exposure: PositiveFloat | None = None
    """Without areas, a grid cell with more exposure is cut in four. Default: √(all exposure), and
    at least 25."""
    grid_min_km: PositiveFloat = 0.25
    """The narrowest grid cell."""
    credibility: CredibilitySettings = CredibilitySettings()

    @model_validator(mode="after")
    def _enclaves_are_contiguous(self) -> Self:
        if not (self.enclaves or self.contiguous):
            raise ValueError("enclaves = false is a rule for contiguous zones. Set contiguous too.")
        return self
