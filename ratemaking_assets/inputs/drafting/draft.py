"""A first study file, drafted from the user's own files, with every guess marked."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ratemaking_assets.errors import InputError
from ratemaking_assets.inputs.drafting import claims as of_claims
from ratemaking_assets.inputs.drafting import joining, perils, period
from ratemaking_assets.inputs.drafting.factors import factor_sections
from ratemaking_assets.inputs.drafting.geography import add_place
from ratemaking_assets.inputs.drafting.guessing import Choice, Roles
from ratemaking_assets.inputs.drafting.outcomes import Outcomes, find_outcomes
from ratemaking_assets.inputs.drafting.premium import find_premium, is_annual
from ratemaking_assets.inputs.drafting.profiles import Inspected, inspect
from ratemaking_assets.inputs.drafting.sections import Section, toml
from ratemaking_assets.inputs.files import paths
from ratemaking_assets.inputs.files.formats import Opener
from ratemaking_assets.inputs.roles import names
from ratemaking_assets.inputs.roles.objections import Book, is_premium, likely_unit
from ratemaking_assets.inputs.roles.profile import Profile

_CLAIMS_FILE = "claim|clm|loss|sini|schad|sev"
_NO_COUNTS = "no claim count was found, so the losses are modelled directly"
_INTRODUCTION = """\
# Drafted by `ratemaking init`. Check each line marked "guess", and fill in any marked "TODO".
# Then run `ratemaking check` on this file, and `ratemaking run`.
"""


def draft_study(
    file: Path | str,
    areas: Path | str | None = None,
    claims: Path | str | None = None,
    *,
    folder: Path | str,
) -> str:
    """The text of a study, in which a role with weak evidence is a TODO with its candidates.

    Args:
        file: The policies, or claims alone.
        areas: A map, or a table of areas.
        claims: A claims table. Without one, it is looked for beside policies that have no costs.
        folder: Where the study will be saved, to which its paths are relative.

    Returns:
        The study, as TOML.
    """
    file, folder = Path(file), Path(folder)
    with Opener() as opener:
        main = inspect(file, opener, wanted="pol|expo|contra|vertr")
        geography = inspect(Path(areas), opener, wanted="area|post|zip|geo") if areas else None
        losses = inspect(Path(claims), opener, wanted=_CLAIMS_FILE) if claims else None
        roles = Roles(main)
        coordinates = roles.coordinates()
        exposure = period.rough_exposure(roles.free)
        outcomes = find_outcomes(roles.free, Book(exposure=exposure))
        is_of_claims = not losses and exposure is None and _is_of_claims(roles.free, outcomes)
        if not (losses or is_of_claims or outcomes.cost.column):
            losses = _claims_nearby(main, opener)
    if is_of_claims:
        rows = Section.reading("claims", "one row per claim", main, folder)
        rows.guess("policy", roles.take(names.POLICY[0]), "keeps a policy's claims together")
        book = Book(cost=_add_claims(rows, roles).column, is_of_claims=True)
        sections = [rows, *_add_guarantee(rows, roles, [])]
    else:
        sections, book = _policy_sections(roles, outcomes, losses, folder)
    place = add_place(sections[0], roles, book, coordinates, geography, folder)
    test = roles.take(names.TEST, lambda column: column.levels == 2)
    is_dated = sections[0].sets("start") or sections[0].sets("year")
    sections += [*factor_sections(roles, book, outcomes.others, is_dated=is_dated), *place]
    if test:
        sections.append(Section("split", "which rows test the models"))
        sections[-1].guess("test_column", test, "flags your own holdout")
    name = re.sub(r"[*?]|\..*", "", file.name).strip("_- ") or "study"
    return "\n".join([_INTRODUCTION, f"name = {toml(name)}\n", *map(str, sections)])


def _is_of_claims(columns: Sequence[Profile], outcomes: Outcomes) -> bool:
    """Whether a table without exposure is of claims: most rows have a cost, and none a term."""
    cost = outcomes.cost.column
    if cost is None or cost.nil_share > 0.5 or outcomes.count.column or period.cover_dates(columns):
        return False
    is_dated = any(c.named(names.ACCIDENT_DATE[0]) or c.named(names.CLAIM_ID) for c in columns)
    return is_dated or not any(map(is_premium, columns))


def _claims_nearby(policies: Inspected, opener: Opener) -> Inspected | None:
    """Another sheet, or a file in the same folder, that is named for claims and joins on."""
    beside = sorted(paths.base_folder(policies.path).iterdir()) if policies.path.is_file() else []
    files = [f for f in beside if re.search(_CLAIMS_FILE, f.name, re.I) and f != policies.path]
    for file in [*([policies.path] if policies.sheet else []), *files]:
        try:
            claims = inspect(file, opener, wanted=_CLAIMS_FILE)
        except InputError:
            continue  # it was only a guess that this is a table
        is_other = (claims.path, claims.sheet) != (policies.path, policies.sheet)
        if is_other and joining.join_columns(policies, claims):
            return claims
    return None


def _policy_sections(
    roles: Roles, outcomes: Outcomes, losses: Inspected | None, folder: Path
) -> tuple[list[Section], Book]:
    """[policies] and any [claims] and perils, and what they settle about the rows."""
    table = roles.table
    rows = Section.reading("policies", "one row per policy and period, or per cell", table, folder)
    join = joining.join_columns(table, losses) if losses else []
    if losses:
        # The table gives the costs, and a count beside it must be of all perils, as the table is.
        is_whole_count = outcomes.count.column is not None and not outcomes.perils
        outcomes = Outcomes(outcomes.count if is_whole_count else Choice())
    count, cost = roles.settle(outcomes.count).column, roles.settle(outcomes.cost).column
    book = Book(claims=count.amounts if count else None, cost=cost)
    if losses and join and not count:
        ours, theirs = period.find_year(roles.free), of_claims.find_accident_date(losses.columns)
        years = (ours.column, theirs.column) if ours.column and theirs.column else None
        book = Book(claims=joining.claims_per_row(join, years))
    possible = joining.possible_joins(table, losses) if losses and not join else []
    _add_id(rows, roles, join, possible, needed=losses is not None)
    book = _add_period(rows, roles, book)
    premiums = [column for column in roles.free if is_premium(column)]
    if by_name := perils.named_perils(outcomes.perils):
        for peril in by_name.values():
            for column in peril.columns:
                roles.claim(column)
        if not any(peril.count for peril in by_name.values()):
            rows.guess("counts", False, _NO_COUNTS)
        sections = [rows, *perils.sections_of_columns(by_name, premiums)]
    else:
        sections = [rows]
        _add_outcomes(rows, outcomes, has_claims=losses is not None)
    if losses:
        sections += _joined_claims(losses, join, possible, roles.free, folder)
    _add_premiums(sections, roles, book)
    return sections, book


def _one_or_list(columns: list[Profile]) -> object:
    return columns[0] if len(columns) == 1 else columns


def _add_id(
    section: Section, roles: Roles, join: joining.Join, possible: joining.Join, *, needed: bool
) -> None:
    def is_id(column: Profile) -> bool:
        is_amount = column.numbers is not None and (column.nil_share > 0.1 or column.is_round)
        return column.is_code and column.levels > roles.table.rows / 25 and not is_amount

    what = "identifies a policy"
    if join:
        section.guess("id", _one_or_list([roles.claim(ours) for ours, _ in join]), what)
    elif possible:
        candidates = list(dict.fromkeys(ours for ours, _ in possible))
        section.choose("id", roles.settle(Choice(None, "it must match the claims'", candidates)))
    elif column := roles.take(names.POLICY, is_id):
        section.guess("id", column, what)
    elif needed:
        section.todo("id", "policy_id", "the column that matches claims.policy")


def _add_period(section: Section, roles: Roles, book: Book) -> Book:
    """Add the year or the dates, and the exposure, with which `book` is returned."""
    dates = period.cover_dates(roles.free)
    others = [column for column in roles.free if column not in (dates or ())]
    year, exposure = period.find_year(others), period.find_exposure(others, book)
    if dates and not (year.column and exposure.column):
        section.guess("start", roles.claim(dates[0]), "the first day of cover")
        section.guess("end", roles.claim(dates[1]), "the day that cover ends")
        section.comment("valuation_date = 2024-12-31  # optional: the last day that is earned")
        roles.settle(year)
    elif not section.choose("year", roles.settle(year)):
        if date := roles.take((names.START, names.ACCIDENT_DATE[1]), lambda c: c.dates is not None):
            section.guess("year", date, "the calendar year of this date")
        else:
            section.todo("year", 2024, "no column of years was found", needed=False)
    if column := exposure.column:
        section.choose("exposure", roles.settle(exposure))
        if (unit := likely_unit(column.amounts)) != "years":
            section.guess("exposure_unit", unit, f"it runs up to {column.known.max():g}")
        return replace(book, exposure=period.in_years(column))
    if dates or section.choose("exposure", roles.settle(exposure)):
        return book
    if exposure.why:
        section.todo("exposure", "exposure", exposure.why)
    else:
        section.guess("exposure", 1, "no column was found, so each row is taken as a whole year")
    return book


def _add_outcomes(section: Section, outcomes: Outcomes, *, has_claims: bool) -> None:
    """Add the count and the cost of a study with one peril."""
    if not section.choose("claim_count", outcomes.count) and not has_claims:
        if outcomes.cost.column:
            section.guess("counts", False, _NO_COUNTS)
        else:
            section.todo(
                "claim_count", "claims", "no claims found; name the column, or add [claims]"
            )
    section.choose("claim_amount", outcomes.cost)
    if outcomes.perils:
        columns = "; ".join(toml(peril.columns) for peril in outcomes.perils)
        section.comment(f"TODO: if these are perils, give each a [perils.NAME] section: {columns}")


def _add_premiums(sections: Sequence[Section], roles: Roles, book: Book) -> None:
    """Add the premium to [policies], the first of `sections`. Others may name a peril's."""
    section, premiums = sections[0], [roles.claim(c) for c in roles.free if is_premium(c)]
    of_perils = [c for c in premiums if any(other.uses(c) for other in sections[1:])]
    choice = find_premium(premiums)
    if of_perils and (choice.column in of_perils or set(choice.columns) <= set(of_perils)):
        choice = Choice()  # the perils' premiums add up to the policy's
    section.choose("premium", choice)
    if (column := choice.column or next(iter(of_perils), None)) and is_annual(
        column, book.exposure
    ):
        section.guess("premium_basis", "annual", "it seems to be for a year, whatever the exposure")
    if others := [column for column in premiums if column not in (*choice.columns, *of_perils)]:
        section.comment(f"Not used: {toml(others)}. Premiums are no rating factors.")


def _joined_claims(
    table: Inspected,
    join: joining.Join,
    possible: joining.Join,
    of_policies: Sequence[Profile],
    folder: Path,
) -> list[Section]:
    """[claims], and the sections of its perils."""
    section, roles = Section.reading("claims", "one row per claim", table, folder), Roles(table)
    section.guess("policy", _one_or_list([roles.claim(c) for _, c in join]), "matches policies.id")
    candidates = list(dict.fromkeys(theirs for _, theirs in possible))
    if not join and not section.choose(
        "policy", Choice(None, "it must match policies.id", candidates)
    ):
        section.todo("policy", "policy_id", "the column that matches policies.id")
    _add_claims(section, roles)
    return [section, *_add_guarantee(section, roles, of_policies)]


def _add_claims(section: Section, roles: Roles) -> Choice:
    """Add the keys that every claims table has, and return the choice of the amount."""
    unique = roles.take(names.CLAIM_ID, lambda c: c.is_code and c.levels == roles.table.rows)
    section.guess("id", unique, "identifies a claim")
    amount = roles.settle(of_claims.find_amount(roles.free))
    if not section.choose("amount", amount):
        section.todo("amount", "amount", "no costs found; without them, frequency alone is rated")
    section.choose("year", roles.settle(of_claims.find_accident_date(roles.free)))
    section.choose("count", roles.settle(of_claims.find_count(roles.free)))
    status = roles.take(names.STATUS, lambda c: c.text.str.contains("(?i)open|closed").any())
    section.guess("status", status, "open claims are counted, but their amounts are not used")
    return amount


def _add_guarantee(section: Section, roles: Roles, of_policies: Sequence[Profile]) -> list[Section]:
    """Add any column that tells the claims' perils apart, and return the perils' sections."""
    column = of_claims.find_guarantee(roles.free, [other.name for other in of_policies])
    if column is None:
        return []
    premiums = [other for other in of_policies if is_premium(other)]
    return perils.sections_of_values(
        section, roles.claim(column), premiums, has_policies=bool(of_policies)
    )
