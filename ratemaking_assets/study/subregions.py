"""The study file's [subregions] section."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from ratemaking_assets.study.base import InputPath, Section
from ratemaking_assets.study.marks import AreaCount, RegionalCovariate

ROAD_TYPES = ("motorway", "trunk", "primary", "secondary", "tertiary", "residential")


class SubregionsSettings(Section):
    """Risk levels for areas, from their region's level and from covariates."""

    target: Literal["frequency", "severity", "pure_premium"] | None = None
    """What a level from your own claims measures. Default: `territory.target`, or frequency."""
    geographic: bool | None = None
    """Add latitude, longitude and their sum as covariates. Default: yes, unless `areas.covariates`
    already holds the coordinates, or a region with a published level has no areas."""
    exposure_density_km: list[PositiveFloat] | None = None
    """Add exposure per km² within each of these radii as covariates. Default: 2 and 5 times the
    spacing of the areas if you give no covariates, counts or roads, and otherwise none."""
    inhabitants: AreaCount | None = None
    """The column in `areas.counts` that counts inhabitants, for road length per inhabitant."""
    vehicles: AreaCount | None = None
    """The column in `areas.counts` that counts vehicles, for road length per vehicle."""
    ratios: dict[str, tuple[AreaCount, AreaCount]] = Field(default_factory=dict)
    """Further covariates, each one count over another, as in `{ young = ["under_25", "people"] }`.
    Every count per km², and vehicles per inhabitant, are covariates without being listed."""
    roads: InputPath | None = None
    """An OpenStreetMap file (`.osm.pbf` or `.osm`) to take road covariates from. Needs polygons. A
    region's road covariates come from its areas, so those must cover it. Memory grows with the
    number of road vertices."""
    road_types: list[str] = Field(default=list(ROAD_TYPES), min_length=1, max_length=20)
    """The exact values of OpenStreetMap's `highway` tag that count as roads."""
    weight: AreaCount | None = None
    """The column in `areas.counts` that weights areas within their region. Default: what your own
    policies are expected to claim, else `vehicles`, else `inhabitants`, else equal weights."""
    trees: int = Field(default=500, ge=50)
    """The number of trees in f-hat."""
    split_covariates: int | None = Field(default=None, ge=1)
    """d′, the number of covariates tried at each split. Default: chosen by out-of-bag error."""
    groups: dict[str, Annotated[list[RegionalCovariate], Field(min_length=1)]] = Field(
        default_factory=dict
    )
    """Groups of covariates that f-hat is refitted without, as in `{ place = ["lat", "lon"] }`.
    Default: each kind of covariate, or with one kind, the more and the less important half."""
    residual_weight: float | None = None
    """λ in f(Δ_ij) + λ·Γ_i. Default: estimated from your claims by area, and 1 without them. The
    estimate is held between 0 and 2. Under 1/2, Θ⁽³⁾ does worse than Θ⁽²⁾ and the run warns."""
    blend_km: PositiveFloat | None = None
    """The distance over which an adjacent region's residual fades by a factor e. Default: the
    median distance between adjacent areas in different regions."""
    border_km: PositiveFloat | None = None
    """Measure steps across borders between all areas this close. Default: adjacent areas."""
    classes: int = Field(default=12, ge=1)
    """The number of risk classes, each with about as many areas."""
    class_cuts: list[PositiveFloat] | None = Field(default=None, min_length=1)
    """Your own upper-inclusive cuts between risk classes, in place of `classes`."""
    class_predictor: Literal[
        "theta1", "theta2", "theta3", "theta3_balanced", "theta_lambda", "theta_blended"
    ] = "theta3"
    """The predictor that risk classes are cut from."""

    @field_validator("class_cuts")
    @classmethod
    def _rising(cls, cuts: list[float] | None) -> list[float] | None:
        if any(low >= high for low, high in pairwise(cuts or [])):
            raise ValueError("the cuts must rise strictly. Sort them.")
        return cuts

    @field_validator("road_types")
    @classmethod
    def _distinct(cls, types: list[str]) -> list[str]:
        if len(set(types)) < len(types):
            raise ValueError("a road type is listed twice. List each once.")
        return types

    @model_validator(mode="after")
    def _one_way_to_class(self) -> Self:
        if self.class_cuts and self.classes not in (12, len(self.class_cuts) + 1):
            raise ValueError("classes and class_cuts are both set, and disagree. Keep one.")
        return self
