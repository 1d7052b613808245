"""A first study file, drafted from the user's own files, with every guess marked."""

import json
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from ratemaking_assets.errors import InputError
from ratemaking_assets.inputs.drafting import guessing as guess
from ratemaking_assets.inputs.drafting.guessing import Roles
from ratemaking_assets.inputs.drafting.profiles import Inspected, Profile, inspect
from ratemaking_assets.inputs.files import paths
from ratemaking_assets.inputs.files.formats import Opener
from ratemaking_assets.inputs.portfolio.plausibility import likely_unit
from ratemaking_assets.inputs.values.codes import Prefix

_MOST_LEVELS = 60  # of a factor that is switched on without being asked for
_FEWEST_AREAS = 20  # in a column that is taken for areas by a vague name, and not for a factor
_INTRODUCTION = """\
# Drafted by `ratemaking init`. Check each line marked "guess", and fill in any marked "TODO".
# Then run `ratemaking check` on this file, and `ratemaking run`.
"""


def _toml(value: object) -> str:
    if isinstance(value, Profile):
        value = value.name
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


@dataclass
class _Section:
    name: str
    about: str
    lines: list[str] = field(default_factory=list)

    def guess(self, key: str, value: object, why: str) -> None:
        """Add the key, unless nothing was found for it."""
        if value is not None and value != []:
            self.lines.append(f"{key} = {_toml(value)}  # guess: {why}")

    def todo(self, key: str, example: object, what: str, *, needed: bool = True) -> None:
        self.lines.append(
            f"# {key} = {_toml(example)}  # {'TODO' if needed else 'optional'}: {what}"
        )

    def __str__(self) -> str:
        return "\n".join([f"[{self.name}]  # {self.about}", *self.lines, ""])


def _opening(name: str, about: str, table: Inspected, folder: Path) -> _Section:
    try:
        path = Path(os.path.relpath(table.path.absolute(), folder.resolve()))
    except ValueError:  # on another Windows drive
        path = table.path.absolute()
    section = _Section(name, about, [f"path = {_toml(path.as_posix())}"])
    section.guess("sheet", table.sheet, "the file holds several tables")
    for key, example, what in (
        ("decimal", ",", "the decimal mark of"),
        ("date_order", "day-first", 'or "month-first", the order of'),
    ):
        if unsure := [column for column in table.columns if column.asks == key]:
            section.todo(key, example, f"{what} {_toml(unsure)}")
    return section


def draft_study(
    file: Path | str,
    areas: Path | str | None = None,
    claims: Path | str | None = None,
    *,
    folder: Path | str,
) -> str:
    """The text of a study of `file`, which holds policies or claims, to be saved in `folder`."""
    file, folder = Path(file), Path(folder)
    with Opener() as opener:
        main = inspect(file, opener, wanted="pol|expo|contra|vertr")
        geography = inspect(Path(areas), opener, wanted="area|post|zip|geo") if areas else None
        losses = inspect(Path(claims), opener, wanted="claim|loss|sini|schad") if claims else None
        roles = Roles(main)
        start, end = (roles.take(names, guess.is_date) for names in (guess.START, guess.END))
        exposure = roles.take(guess.EXPOSURE, guess.is_exposure)
        count = roles.take(guess.COUNT, guess.is_count)
        amount = roles.take(guess.AMOUNT, guess.is_amount)
        if not (losses or count or amount):
            losses = _claims_nearby(main, opener)
    paid = amount is not None and amount.numbers is not None and (amount.numbers != 0).mean() > 0.5
    paid = paid and amount is not None and amount.text.notna().mean() > 0.5
    sections = []
    if paid and not (exposure or count or losses or (start and end)):
        rows = _claims_section(roles, folder, amount, alone=True)
    else:
        rows = _opening("policies", "one row per policy and period, or per cell", main, folder)
        joined = guess.join_columns(main, losses) if losses else []
        ids = [roles.claim(ours) for ours, _ in joined]
        ids = ids or _some(roles.take(guess.POLICY, lambda c: c.levels > main.rows / 50))
        rows.guess("id", _one_or_list(ids), "identifies a policy")
        _add_period(rows, roles, exposure, start, end)
        rows.guess("claim_count", count, "the number of claims")
        rows.guess("claim_amount", amount, "their total cost")
        if losses:
            theirs = [column for _, column in joined]
            sections.append(_joined_claims(losses, folder, theirs))
        elif not (count or amount):
            rows.todo("claim_count", "claims", "no claims found; name the column, or add [claims]")
    place = _add_place(rows, roles, geography, folder)
    test = roles.take(guess.TEST, lambda column: column.levels == 2)
    sections = [rows, *sections, *_factor_sections(roles, count), *place]
    if test:
        sections.append(_Section("split", "which rows test the models"))
        sections[-1].guess("test_column", test, "flags your own holdout")
    name = re.sub(r"[*?]|\..*", "", file.name).strip("_- ") or "study"
    return "\n".join([_INTRODUCTION, f"name = {_toml(name)}\n", *map(str, sections)])


def _some(column: Profile | None) -> list[Profile]:
    return [column] if column else []


def _one_or_list(columns: list[Profile]) -> object:
    return columns[0] if len(columns) == 1 else columns


def _claims_nearby(policies: Inspected, opener: Opener) -> Inspected | None:
    """Another sheet, or a file in the same folder, that is named for claims and joins on."""
    pattern = "claim|loss|sini|schad"
    beside = sorted(paths.base_folder(policies.path).iterdir()) if policies.path.is_file() else []
    files = [f for f in beside if re.search(pattern, f.name, re.I) and f != policies.path]
    for file in [*([policies.path] if policies.sheet else []), *files]:
        try:
            claims = inspect(file, opener, wanted=pattern)
        except InputError:
            continue  # it was only a guess that this is a table
        is_other = (claims.path, claims.sheet) != (policies.path, policies.sheet)
        if is_other and guess.join_columns(policies, claims):
            return claims
    return None


def _add_period(
    section: _Section,
    roles: Roles,
    exposure: Profile | None,
    start: Profile | None,
    end: Profile | None,
) -> None:
    year = roles.take(guess.YEAR, guess.is_year)
    if start and end and not (year and exposure):
        section.guess("start", start, "the first day of cover")
        section.guess("end", end, "the day that cover ends")
        section.lines.append(
            "# valuation_date = 2024-12-31  # optional: the last day that is earned"
        )
    elif year := year or start or roles.take(guess.DATE, guess.is_year):
        section.guess("year", year, "the calendar year")
    else:
        section.todo("year", 2024, "no column of years was found", needed=False)
    if exposure and exposure.numbers is not None:
        section.guess("exposure", exposure, "the time at risk")
        if (unit := likely_unit(exposure.numbers)) != "years":
            section.guess("exposure_unit", unit, f"it runs up to {exposure.numbers.max():g}")
    elif not (start and end):
        section.guess("exposure", 1, "no column was found, so each row is taken as a whole year")


def _joined_claims(table: Inspected, folder: Path, policy: list[Profile]) -> _Section:
    roles = Roles(table)
    for column in policy:
        roles.claim(column)
    section = _claims_section(roles, folder, roles.take(guess.AMOUNT, guess.is_amount), alone=False)
    section.guess("policy", _one_or_list(policy), "matches policies.id")
    if not policy:
        section.todo("policy", "policy_id", "the column that matches policies.id")
    return section


def _claims_section(roles: Roles, folder: Path, amount: Profile | None, *, alone: bool) -> _Section:
    section = _opening("claims", "one row per claim", roles.table, folder)
    if alone:
        section.guess("policy", roles.take(guess.POLICY[:1]), "keeps a policy's claims together")
    unique = roles.take(guess.CLAIM_ID, lambda c: c.text.count() == c.levels == roles.table.rows)
    section.guess("id", unique, "identifies a claim")
    section.guess("amount", amount, "the cost of the claim")
    year = roles.take([*guess.DATE, *guess.YEAR], lambda c: guess.is_year(c) or guess.is_date(c))
    section.guess("year", year, "the year or date of the accident")
    status = roles.take(guess.STATUS, lambda c: c.text.str.contains("(?i)open|closed").any())
    section.guess("status", status, "open claims are counted, but their amounts are not used")
    return section


def _add_place(
    rows: _Section, roles: Roles, geography: Inspected | None, folder: Path
) -> list[_Section]:
    """Add the rows' area and coordinates, and return the section for the areas, if any."""
    coordinates = roles.coordinates()
    match = guess.area_columns(roles, geography) if geography else None
    area = match[0] if match else _area_by_name(roles)
    rows.guess("area", area, "the area code")
    sections = []
    if geography:
        code, prefix = (match[1], match[2]) if match else (None, None)
        sections.append(_areas_section(geography, folder, code, prefix))
    if rows.name == "policies" and not (geography and area):
        _add_coordinates(rows, coordinates)
    if not area and not coordinates:
        rows.todo("area", "postcode", "the area code, for zones", needed=geography is not None)
    if area:
        local = [roles.claim(c) for c in roles.free if guess.is_constant_within(c, area)]
        coarser = [c for c in local if c.numbers is None and c.levels <= area.levels / 3]
        covariates = [c for c in local if c.numbers is not None]
        if not geography and (coarser or covariates):
            sections.append(_opening("areas", "the areas that get a rate", roles.table, folder))
            sections[-1].guess("id", area, "the same file lists the areas")
            region = max(coarser, key=lambda column: column.levels, default=None)
            sections[-1].guess("region", region, "each area lies in one of these")
            sections[-1].guess("covariates", covariates, "the same throughout each area")
        elif local:
            rows.lines.append(f"# Not used, since they follow from the area: {_toml(local)}")
    return sections


def _area_by_name(roles: Roles) -> Profile | None:
    def is_code(column: Profile) -> bool:
        return column.levels > 1 and (column.numbers is None or column.is_whole)

    def has_regions(column: Profile) -> bool:
        many = column.numbers is None and 100 <= column.levels <= roles.table.rows / 5
        others = (other for other in roles.free if other is not column)
        is_vehicle = column.named("make|model|brand|vh|veh|vehicle|car|job|occupation|description")
        return many and not is_vehicle and any(guess.is_constant_within(o, column) for o in others)

    return (
        roles.take(guess.AREA[:1], is_code)
        or roles.take(guess.AREA[1:], lambda c: is_code(c) and c.levels >= _FEWEST_AREAS)
        or roles.take([".*"], has_regions)
    )


def _add_coordinates(section: _Section, coordinates: list[Profile]) -> None:
    about = "in degrees" if len(coordinates) == 2 else "holds latitude, longitude"
    for key, column in zip(("latitude", "longitude"), coordinates, strict=False):
        section.guess(key, column, about)


def _areas_section(
    table: Inspected, folder: Path, code: Profile | None, prefix: Prefix
) -> _Section:
    section, roles = _opening("areas", "the areas that get a rate", table, folder), Roles(table)
    if code:
        section.guess("id", roles.claim(code), "its codes match those of the rows")
    elif code := roles.take([*guess.AREA, "code|id"]):
        section.guess("id", code, "by its name alone")
    else:
        section.todo("id", "postcode", f"the area code, one of {_toml(table.columns)}")
    section.guess("prefix", prefix, "the rows have full postcodes")
    if table.lacks_crs:
        section.todo("crs", "EPSG:4326", "the file does not name its coordinate system")
    if not table.has_shapes:
        _add_coordinates(section, roles.coordinates())
    most = code.levels / 2 if code else 0
    region = roles.take(guess.REGION, lambda column: 1 < column.levels <= most)
    section.guess("region", region, "each area lies in one of these")
    if not region:
        section.todo("region_prefix", 2, "regions from the start of the code", needed=False)
    if numbers := [c for c in roles.free if c.numbers is not None and c.levels > 1]:
        section.todo("covariates", numbers, "keep those that describe risk", needed=False)
    return section


def _factor_sections(roles: Roles, count: Profile | None) -> list[_Section]:
    section = _Section("factors", "the rating factors, other than territory")
    kinds: dict[str, list[Profile]] = {"categorical": [], "numeric": []}
    left: dict[str, list[Profile]] = {}
    for column in roles.free:
        if guess.is_outcome(column, count):
            reason = "they tell of the claims"
        elif column.levels == 1 and column.text.notna().all():
            reason = "they have one value"
        elif column.is_date or column.is_point or guess.is_label(column, roles.table.rows):
            reason = "they are ids, dates, names or premiums"
        elif column.numbers is None and column.levels > min(_MOST_LEVELS, roles.table.rows / 2):
            reason = "they have many levels"
        else:
            few = column.is_whole and column.levels <= 10 and not column.named("age|years?")
            kinds["categorical" if column.numbers is None or few else "numeric"].append(column)
            continue
        left.setdefault(reason, []).append(column)
    section.guess("categorical", kinds["categorical"], "text, or a few whole numbers")
    section.guess("numeric", kinds["numeric"], "numbers, which are banded")
    section.lines += [f"# Not used, since {why}: {_toml(columns)}" for why, columns in left.items()]
    gaps = [column for columns in kinds.values() for column in columns if column.text.hasnans]
    cleaning = _Section("cleaning", "rows that cannot be used as they are")
    cleaning.guess("missing_factors", "keep", f"values are missing in {_toml(gaps)}")
    return [section, cleaning] if gaps else [section]
