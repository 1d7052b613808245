"""The study file's [perils.NAME] sections, and the study that each peril runs."""

import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pydantic import Field, PositiveFloat, ValidationError

from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.study.base import Section
from ratemaking_assets.study.data import Name, Names
from ratemaking_assets.study.model import FactorsSettings, LossesSettings
from ratemaking_assets.study.prediction_regions import PredictionRegionsSettings
from ratemaking_assets.study.selection import Selection
from ratemaking_assets.study.severity import SeveritySettings
from ratemaking_assets.study.tariff import ON_THE_TOTAL, TariffSettings
from ratemaking_assets.study.territory import ZONE_KEYS, TerritorySettings

if TYPE_CHECKING:
    from ratemaking_assets.study.schema import Study

OVERLAID = ("factors", "losses", "territory", "tariff", "severity", "prediction_regions")
# Keys of those sections that shape the one map, or that only the total can have.
SHARED_KEYS = (
    *("territory.outline", "territory.bridge_km"),
    *("territory.grid_exposure", "territory.grid_min_km"),
    *("territory.shared_zones", "tariff.effective", "tariff.currency"),
)
TOTAL = "total"  # what tables call all perils together
_LONGEST_SLUG = 40
_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)  # no folder's name on Windows


class PerilSettings(Section):
    """A peril with rates of its own. Under `[perils.NAME.SECTION]`, a key of `factors`, `losses`,
    `territory`, `tariff`, `severity` or `prediction_regions` replaces the study's for this peril.
    """

    values: list[Name | int] | None = Field(default=None, min_length=1)
    """The values of `claims.peril` that make up this peril. Default: its name."""
    claim_count: Name | None = None
    """The column of [policies] with this peril's claim counts."""
    claim_amount: Name | None = None
    """The column of [policies] with the cost of this peril's claims."""
    exposure: PositiveFloat | Name | None = None
    """This cover's own exposure, in `policies.exposure_unit`. Zero or empty means no cover. If
    every peril has a column of it, the policy's is by default the longest."""
    premium: Names | None = None
    """The column, or columns, of this cover's premium, on `policies.premium_basis`."""
    covered: Selection | None = None
    """Who holds the cover, as in `{ cover = ["comprehensive"] }`. Default: those with a `premium`
    above zero if it is given, or else all. In scoring, `tariff.unseen_level` settles a value that
    the data did not have: `"average"` charges the cover by the share of exposure that holds it,
    `"base"` as for the commonest value, and `"highest"` in full."""
    flat: bool | None = None
    """`true` charges one rate to all with the cover, and `false` fits it in full. Default: flat
    under 30 claims, and without a map under 100."""
    unset: list[str] = Field(default_factory=list)
    """Keys of the study that go back to their defaults, as in `["tariff.current"]`."""

    # Once the study is loaded, each is the whole section as it stands for this peril.
    factors: FactorsSettings | None = None
    losses: LossesSettings | None = None
    territory: TerritorySettings | None = None
    tariff: TariffSettings | None = None
    severity: SeveritySettings | None = None
    prediction_regions: PredictionRegionsSettings | None = None

    @property
    def premium_columns(self) -> tuple[str, ...]:
        """The columns that add up to the cover's premium; none if it has no premium."""
        return (self.premium,) if isinstance(self.premium, str) else tuple(self.premium or ())


def settings_of(study: "Study", name: str) -> PerilSettings:
    """The peril's section, which is empty for one that is only a value of `claims.peril`."""
    return study.perils.get(name) or PerilSettings()


def study_of_peril(study: "Study", name: str) -> "Study":
    """The study that the peril `name` runs: an ordinary one, with no perils of its own.

    Its [policies] name the peril's own columns. The rows that go with it are those of
    `read_inputs(study).perils[name]`.
    """
    peril = settings_of(study, name)
    changes: dict[str, Any] = {"perils": {}}
    changes |= {section: own for section in OVERLAID if (own := getattr(peril, section))}
    # A lone peril is the total, and keeps its caps. The reader of inputs is shown no [tariff].
    if peril.tariff is None and len(study.perils) != 1 and hasattr(study, "tariff"):
        changes["tariff"] = study.tariff.model_copy(update=dict.fromkeys(ON_THE_TOTAL))
    if study.claims:
        changes["claims"] = study.claims.model_copy(update={"peril": None})
    if policies := study.policies:
        inherits = _has_all_claims(study, peril)
        columns = {
            "claim_count": peril.claim_count or (policies.claim_count if inherits else None),
            "claim_amount": peril.claim_amount or (policies.claim_amount if inherits else None),
            "exposure": peril.exposure or policies.exposure,
            "premium": peril.premium,
            "premium_basis": policies.premium_basis if peril.premium else "earned",
        }
        changes["policies"] = policies.model_copy(update=columns)
    return study.model_copy(update=changes)


def _has_all_claims(study: "Study", peril: PerilSettings) -> bool:
    """Whether the claims that [policies] name are this peril's, as it is the only one."""
    if len(study.perils) != 1 or (study.claims and study.claims.peril):
        return False
    pairs = [
        (getattr(peril, k), getattr(study.policies, k)) for k in ("claim_count", "claim_amount")
    ]
    return not any(own and whole and own != whole for own, whole in pairs)


def all_factors(study: "Study") -> FactorsSettings:
    """The study's factors, with every column that any of its perils rates on."""
    sections = _factor_sections(study)
    united: dict[str, Any] = {
        kind: list(dict.fromkeys(name for section in sections for name in getattr(section, kind)))
        for kind in ("categorical", "numeric")
    }
    united["ages"] = {name: date for section in sections for name, date in section.ages.items()}
    united["labels"] = {n: x for section in sections[::-1] for n, x in section.labels.items()}
    return study.factors.model_copy(update=united)


def _factor_sections(study: "Study") -> list[FactorsSettings]:
    return [study.factors, *(peril.factors for peril in study.perils.values() if peril.factors)]


def cover_rules(study: "Study", names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """For each peril, how a user's file tells who holds the cover, and for how long.

    A rule is plain data, which a tariff stores and `inputs.portfolio.covers` applies: `covered` is
    a selection of rows, `premium` the columns whose sum must be above zero, and `exposure` the
    cover's own column or number. Any of them may be empty.
    """
    rules = {}
    for name in names:
        peril = settings_of(study, name)
        by_premium = peril.covered is None
        rules[name] = {
            "covered": dict(peril.covered or {}),
            "premium": list(peril.premium_columns) if by_premium else [],
            "exposure": peril.exposure,
        }
    return rules


def slug(name: str) -> str:
    """The peril's name as a folder and an asset key can have it on every system.

    >>> slug("TPL"), slug("Dégât des eaux"), slug("aux"), slug("盗難")
    ('TPL', 'Degat_des_eaux', 'aux_', 'peril_479b0f29')
    """
    letters = unicodedata.normalize("NFKD", name)
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    plain = re.sub(r"[^A-Za-z0-9]+", "_", unaccented).strip("_")
    loses_letters = any(letter.isalnum() and not letter.isascii() for letter in unaccented)
    if loses_letters or not plain or len(plain) > _LONGEST_SLUG:
        # What is left may not tell two names apart, so a checksum of the whole name does.
        return f"{plain[:_LONGEST_SLUG] or 'peril'}_{zlib.crc32(letters.encode()):08x}"
    return f"{plain}_" if _DEVICES.fullmatch(plain) else plain


def unusable_names(names: Iterable[str]) -> Iterator[str]:
    """A sentence for each name of a peril that is taken, or that would share a folder."""
    seen: dict[str, str] = {}
    for name in names:
        folder = slug(name).lower()
        if not name.strip() or folder in ("scenarios", TOTAL):
            yield f"a peril cannot be called {name!r}."
        elif seen.setdefault(folder, name) != name:
            yield f"the perils {seen[folder]!r} and {name!r} would share a folder."


def peril_problems(study: "Study") -> Iterator[Problem]:
    """Whatever in the perils' sections does not fit with the rest of the study."""
    if study.perils and not (study.policies or study.claims):
        yield Problem("needs [policies] or [claims].", "Remove it.", key="perils")
    for message in unusable_names(study.perils):
        yield Problem(message, "Choose another name.", key="perils")
    for name, peril in study.perils.items():
        own = study_of_peril(study, name)
        problems = [*_source_problems(study, peril), *_overlay_problems(study, own)]
        problems = problems or _as_a_study(own)
        yield from (replace(p, key=f"perils.{name}.{p.key}".rstrip(".")) for p in problems)
    yield from _shared_columns(study)
    yield from _unlike_factors(study)


def _unlike_factors(study: "Study") -> Iterator[Problem]:
    """A factor is read once, so all perils that have it must mean the same by it."""
    kinds: dict[str, str] = {}
    for section in _factor_sections(study):
        own = dict.fromkeys(section.categorical, "categorical")
        own |= dict.fromkeys(section.numeric, "numeric")
        own |= {name: f"the age of {date!r}" for name, date in section.ages.items()}
        for name, kind in own.items():
            if kinds.setdefault(name, kind) != kind:
                message = f"{name!r} is {kinds[name]} for one peril and {kind} for another."
                yield Problem(message, "List it the same way everywhere.", key="perils")


def _source_problems(study: "Study", peril: PerilSettings) -> Iterator[Problem]:
    """A peril's claims must come either from `claims.peril` or from columns of its own."""
    by_value = bool(study.claims and study.claims.peril)
    if peril.values and not by_value:
        remedy = "Name that column in [claims], or remove `values`."
        yield Problem("lists values of `claims.peril`, which is not set.", remedy, key="values")
    if study.policies is None:
        for key in ("claim_count", "claim_amount", "exposure", "premium", "covered"):
            if getattr(peril, key) is not None:
                yield Problem("needs [policies].", "Add them, or remove it.", key=key)
    elif study.claims and peril.claim_amount:
        remedy = "Remove it, and name the column that tells the perils apart in `claims.peril`."
        yield Problem("with a claims table, the amounts come from it.", remedy, key="claim_amount")
    if by_value or len(study.perils) == 1:
        return
    if study.claims:
        yield Problem("has no claims of its own.", "Name the column of perils in `claims.peril`.")
    elif not (peril.claim_count or peril.claim_amount):
        yield Problem("has no claims.", "Name its `claim_count` or `claim_amount` column.")
    elif not peril.claim_amount and any(other.claim_amount for other in study.perils.values()):
        message = "is missing though other perils have amounts, so their total would be too low."
        yield Problem(message, "Give amounts for every peril, or for none.", key="claim_amount")


def _as_a_study(own: "Study") -> list[Problem]:
    """What a study without perils would be refused for. The premium is the total's affair."""
    try:
        type(own).model_validate(own.model_copy(update={"premium": None}))
    except ValidationError as error:
        cause = error.errors()[0]["ctx"]["error"]
        return list((cause if isinstance(cause, InputError) else InputError(str(cause))).problems)
    return []


def _overlay_problems(study: "Study", own: "Study") -> Iterator[Problem]:
    of_zones = [f"territory.{key}" for key in ZONE_KEYS if study.territory.shared_zones]
    for key in (*SHARED_KEYS, *of_zones):
        section, name = key.split(".")
        if getattr(getattr(own, section), name) != getattr(getattr(study, section), name):
            yield Problem("is the same for all perils.", f"Move it to [{section}].", key=key)


def _shared_columns(study: "Study") -> Iterator[Problem]:
    """Columns that would be counted twice."""
    named: dict[str, str] = {}
    for name, peril in study.perils.items():
        columns = [("claim_count", peril.claim_count), ("claim_amount", peril.claim_amount)]
        for key, column in [*columns, *(("premium", part) for part in peril.premium_columns)]:
            here = f"perils.{name}.{key}"
            if column in named:
                message = f"{column!r} is also in {named[column]}, and would count twice."
                yield Problem(message, "Give each peril columns of its own.", key=here)
            elif column:
                named[column] = here
