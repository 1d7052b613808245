"""The top level of the study file."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, PrivateAttr, field_validator, model_validator

from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.study.audit import AuditSettings
from ratemaking_assets.study.base import Section
from ratemaking_assets.study.data import (
    AreasSettings,
    ClaimsSettings,
    CleaningSettings,
    PoliciesSettings,
    RegionsSettings,
)
from ratemaking_assets.study.frequency import FrequencySettings
from ratemaking_assets.study.marks import CheckedApart, misnamed
from ratemaking_assets.study.model import (
    FactorsSettings,
    LossesSettings,
    RunSettings,
    SplitSettings,
)
from ratemaking_assets.study.overlays import UNSET, overlaid
from ratemaking_assets.study.perils import (
    OVERLAID,
    PerilSettings,
    all_factors,
    peril_problems,
    study_of_peril,
)
from ratemaking_assets.study.prediction_regions import PredictionRegionsSettings
from ratemaking_assets.study.premium import AGAINST_CURRENT, PremiumSettings
from ratemaking_assets.study.report import ReportSettings
from ratemaking_assets.study.severity import SeveritySettings
from ratemaking_assets.study.steering import contradictions
from ratemaking_assets.study.subregions import SubregionsSettings
from ratemaking_assets.study.tariff import ON_THE_TOTAL, TariffSettings
from ratemaking_assets.study.territory import TerritorySettings

FORMAT_VERSION = 1


class Study(Section):
    """Keys before the first section."""

    format_version: int = Field(default=FORMAT_VERSION, ge=1)
    """The version of the study format that this file follows."""
    name: str = "study"
    """The title of the report and the tariff."""
    seed: int = Field(default=0, ge=0, lt=2**31)
    """Seeds every random choice: the same study, data and seed give the same tables."""
    effort: Literal["standard", "thorough"] = "standard"
    """`"thorough"` runs the papers' full tuning grids."""

    policies: PoliciesSettings | None = None
    claims: ClaimsSettings | None = None
    perils: Annotated[dict[str, PerilSettings], CheckedApart()] = Field(default_factory=dict)
    areas: AreasSettings | None = None
    regions: RegionsSettings | None = None
    cleaning: CleaningSettings = CleaningSettings()
    factors: FactorsSettings = FactorsSettings()
    losses: LossesSettings = LossesSettings()
    split: SplitSettings = SplitSettings()
    territory: TerritorySettings = TerritorySettings()
    subregions: SubregionsSettings = SubregionsSettings()
    frequency: FrequencySettings = FrequencySettings()
    severity: SeveritySettings = SeveritySettings()
    prediction_regions: PredictionRegionsSettings = PredictionRegionsSettings()
    tariff: TariffSettings = TariffSettings()
    audit: AuditSettings | None = None
    premium: PremiumSettings | None = None
    report: ReportSettings = ReportSettings()
    run: RunSettings = RunSettings()
    scenarios: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Variants of the study, for `ratemaking run --scenario NAME`. Under `[scenarios.NAME.SECTION]`
    any key replaces the study's, and `unset = ["SECTION.KEY"]` under `[scenarios.NAME]` puts keys
    back to their defaults."""

    _factors_of_total: FactorsSettings | None = PrivateAttr(default=None)

    @property
    def plan_factors(self) -> FactorsSettings:
        """The factors on which a user's plan may rate: those of every peril.

        In a peril's own study the other perils' are in no fingerprint. They only let it read past
        tables that it does not use, so that a change to them need not redo this peril.
        """
        return self._factors_of_total or all_factors(self)

    def within(self, total: "Study") -> Self:
        """This study of one peril, with the `plan_factors` of the `total`."""
        own = self.model_copy()
        own._factors_of_total = total.plan_factors
        return own

    @property
    def has_perils(self) -> bool:
        """Whether the study rates perils apart. Their names may be known only from the data."""
        return bool(self.perils or (self.claims and self.claims.peril))

    @property
    def _with_claim_columns(self) -> list[PoliciesSettings | PerilSettings]:
        return [*filter(None, [self.policies]), *self.perils.values()]

    @field_validator("scenarios")
    @classmethod
    def _plain_scenarios(cls, scenarios: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        for name, overlay in scenarios.items():
            if not re.fullmatch(r"[a-z0-9][a-z0-9_-]*", name, flags=re.IGNORECASE | re.ASCII):
                raise ValueError(f"{name!r} names a folder, so use letters, digits, _ and - only.")
            if shared := overlay.keys() & {"run", "scenarios", "format_version"}:
                raise ValueError(f"{name!r} cannot change {min(shared)!r}. Remove it there.")
        if len({name.lower() for name in scenarios}) < len(scenarios):
            raise ValueError("two names differ in case alone, and would share a folder.")
        return scenarios

    @field_validator("format_version")
    @classmethod
    def _known_version(cls, version: int) -> int:
        if version > FORMAT_VERSION:
            raise ValueError(
                f"this study has format version {version}, and this release of ratemaking reads "
                f"up to version {FORMAT_VERSION}. Upgrade ratemaking."
            )
        return version

    @model_validator(mode="before")
    @classmethod
    def _spelt_out(cls, given: Any) -> Any:
        """The document with the keys that its other keys imply."""
        if not isinstance(given, dict):
            return given
        perils = given.get("perils")
        if isinstance(perils, dict) and all(isinstance(peril, dict) for peril in perils.values()):
            whole = {name: _whole_sections(given, name) for name in perils}
            given = _with_total_premium(given) | {"perils": whole}
        return _classical_defaults(given)

    @model_validator(mode="after")
    def _has_data(self) -> Self:
        if not (self.policies or self.claims or (self.regions and self.areas)):
            raise ValueError(
                "the study names no data. Add [policies], [claims], or [regions] with [areas]."
            )
        if self.policies is None and self.losses != LossesSettings():
            raise ValueError("[losses] adjusts the tariff, which needs [policies]. Remove it.")
        return self

    @model_validator(mode="after")
    def _has_exposure(self) -> Self:
        by_cover = [isinstance(peril.exposure, str) for peril in self.perils.values()]
        if self.policies and not (self.policies.has_own_exposure or (by_cover and all(by_cover))):
            remedy = (
                "Name its column, write `exposure = 1` if every row is a whole year, or give "
                "`start` and `end`."
            )
            raise InputError(Problem("`exposure` is required.", remedy, key="policies"))
        return self

    @model_validator(mode="after")
    def _nothing_needs_counts(self) -> Self:
        if self.policies is None or self.policies.counts:
            return self
        in_columns = any(s.claim_amount for s in self._with_claim_columns)
        if not (self.claims.amount if self.claims else in_columns):
            key = "claims.amount" if self.claims else "policies.claim_amount"
            raise ValueError(f"policies.counts = false models the losses. Name them in {key}.")
        studies: list[Study] = [self, *(study_of_peril(self, name) for name in self.perils)]
        if keys := list(dict.fromkeys(key for own in studies for key in _needing_counts(own))):
            raise ValueError(
                f"policies.counts is false, so there are no claim counts for {' or '.join(keys)}. "
                "Remove one or the other."
            )
        return self

    @model_validator(mode="after")
    def _trend_has_its_date(self) -> Self:
        sections = [self.losses, *(peril.losses for peril in self.perils.values() if peril.losses)]
        if self.tariff.effective is None and any(s.trend_rate is not None for s in sections):
            raise ValueError(
                "losses.trend_rate needs the day from which the new rates apply. Add it to "
                "[tariff], as in effective = 2027-01-01."
            )
        return self

    @model_validator(mode="after")
    def _can_be_audited(self) -> Self:
        if self.audit is None:
            return self
        if self.policies is None:
            raise ValueError("[audit] measures the tariff, which needs [policies]. Remove it.")
        if self.audit.share and not (self.areas and (self.policies.area or self.policies.latitude)):
            raise ValueError(
                "audit.share is a column of [areas], in which the policies must lie. "
                "Give [areas] and policies.area."
            )
        return self

    @model_validator(mode="after")
    def _basis_has_a_premium(self) -> Self:
        if self.policies is None or self.policies.premium_basis == "earned":
            return self
        if not (self.policies.premium or any(peril.premium for peril in self.perils.values())):
            message = "`premium_basis` needs `premium`."
            raise InputError(Problem(message, "Add it or remove it.", key="policies"))
        return self

    @model_validator(mode="after")
    def _boundaries_have_areas(self) -> Self:
        placed = self.policies and (self.policies.area or self.policies.latitude)
        for key in ("zones_from", "assign"):
            if getattr(self.territory, key) and not placed:
                raise ValueError(
                    f"territory.{key} needs policies with an area. Name its column in "
                    "policies.area, or remove the key."
                )
        return self

    @model_validator(mode="after")
    def _premium_has_its_data(self) -> Self:
        if self.premium is None:
            return self
        in_columns = any(s.claim_amount for s in self._with_claim_columns)
        if not (self.policies and (in_columns or (self.claims and self.claims.amount))):
            raise ValueError(
                "[premium] loads the tariff's cost, which needs [policies] and claim amounts. "
                "Add them, or remove it."
            )
        for key in AGAINST_CURRENT:
            if getattr(self.premium, key) not in (None, {}) and not self.policies.premium:
                raise ValueError(
                    f"premium.{key} needs the premium that is charged today. Name its column in "
                    "policies.premium."
                )
        return self

    @model_validator(mode="after")
    def _names_are_declared(self) -> Self:
        if problems := list(misnamed(self)) or [*contradictions(self), *peril_problems(self)]:
            raise InputError(*problems)
        return self


def _needing_counts(study: Study) -> list[str]:
    """The settings of `study` that mean nothing without claim counts."""
    of_claims = ("frequency", "severity")
    needing_counts = {
        "policies.claim_count": study.policies and study.policies.claim_count,
        "claims.count": study.claims and study.claims.count,
        "cleaning.count_nil_claims": study.cleaning.count_nil_claims,
        'factors.interactions = "auto"': study.factors.interactions == "auto",
        "losses.count_development": study.losses.count_development,
        f'territory.target = "{study.territory.target}"': study.territory.target in of_claims,
        f'subregions.target = "{study.subregions.target}"': study.subregions.target in of_claims,
        'tariff.uncosted_claims = "average"': study.tariff.uncosted_claims == "average",
    }
    return [key for key, is_set in needing_counts.items() if is_set]


def _classical_defaults(given: dict[str, Any]) -> dict[str, Any]:
    """The classical GLM is fitted to all claims in full, unless the study says otherwise."""
    if "policies" not in given:
        return given
    factors, losses, territory = (given.get(k, {}) for k in ("factors", "losses", "territory"))
    if not isinstance(factors, dict) or factors.get("credibility", True):
        return given
    if isinstance(losses, dict) and "cap_quantile" not in losses:
        given = given | {"losses": {"cap": "none"} | losses}
    if isinstance(territory, dict):
        given = given | {"territory": {"events": "keep"} | territory}
    return given


def _whole_sections(given: dict[str, Any], name: str) -> dict[str, Any]:
    """The peril's keys, with each section that it changes in full."""
    peril: dict[str, Any] = given["perils"][name]
    base = {key: given[key] for key in OVERLAID if key in given}
    overlay = {key: peril[key] for key in (*OVERLAID, UNSET) if key in peril}
    try:
        changed = overlaid(base, overlay, Study)
    except KeyError as error:
        message = f"the study does not set {error}, or a peril cannot change it."
        key = f"perils.{name}.{UNSET}"
        raise InputError(Problem(message, "Remove it from the list.", key=key)) from None
    others = {key: value for key, value in given.items() if key not in OVERLAID}
    before, after = (_classical_defaults(others | sections) for sections in (base, changed))
    differing = [key for key in OVERLAID if key in peril or after.get(key) != before.get(key)]
    whole = {key: after.get(key, {}) for key in differing}
    if isinstance(tariff := whole.get("tariff"), dict) and len(given["perils"]) > 1:
        inherited = set(ON_THE_TOTAL) - set(peril.get("tariff", ()))
        whole["tariff"] = {key: value for key, value in tariff.items() if key not in inherited}
    return peril | whole


def _with_total_premium(given: dict[str, Any]) -> dict[str, Any]:
    """If every peril has a premium, the policy's is by default their sum."""
    policies, parts = given.get("policies"), [p.get("premium") for p in given["perils"].values()]
    if not (isinstance(policies, dict) and parts and all(parts)):
        return given
    columns = [name for part in parts for name in (part if isinstance(part, list) else [part])]
    return given | {"policies": {"premium": list(dict.fromkeys(map(str, columns)))} | policies}


def input_paths(value: object, key: str = "") -> Iterator[tuple[str, Path]]:
    """Every key of a study or a section that names an input, with its path."""
    if isinstance(value, Path):
        yield key, value
    elif isinstance(value, BaseModel):
        for name, item in value:
            yield from input_paths(item, f"{key}.{name}" if key else name)
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from input_paths(item, f"{key}.{name}")
    elif isinstance(value, list | tuple):
        for item in value:
            yield from input_paths(item, key)
