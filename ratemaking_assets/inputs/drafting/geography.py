"""Drafting the rows' area and the [areas] section."""

from collections.abc import Sequence
from pathlib import Path

from ratemaking_assets.inputs.drafting import places
from ratemaking_assets.inputs.drafting.guessing import Choice, Roles
from ratemaking_assets.inputs.drafting.joining import AreaLink
from ratemaking_assets.inputs.drafting.profiles import Inspected
from ratemaking_assets.inputs.drafting.sections import Section, toml
from ratemaking_assets.inputs.roles import names
from ratemaking_assets.inputs.roles.objections import Book
from ratemaking_assets.inputs.roles.profile import Profile
from ratemaking_assets.inputs.roles.relations import is_constant_within

_ABOUT = "the areas that get a rate"


def add_place(
    rows: Section,
    roles: Roles,
    book: Book,
    coordinates: Sequence[Profile],
    geography: Inspected | None,
    folder: Path,
) -> list[Section]:
    """Add the rows' area and coordinates, and return the section for the areas, if any."""
    codes = places.possible_areas([c for c in roles.free if c not in roles.undecided], book)
    sections = []
    if geography:
        choice, links = places.area_on_map(codes, geography)
        sections.append(_map_section(geography, links, folder, is_sure=choice.column is not None))
    else:
        choice = places.area_without_map(codes, roles.free, coordinates)
    is_offered, area = rows.choose("area", roles.settle(choice)), choice.column
    if rows.name == "policies" and not (geography and area):
        _add_coordinates(rows, coordinates)
    if not is_offered and not coordinates:
        example = next(
            (column for column in codes if column.named((*names.AREA, names.REGION))), "postcode"
        )
        rows.todo("area", example, "the area code, for zones", needed=geography is not None)
    if not area:
        return sections
    local = [roles.claim(column) for column in roles.free if is_constant_within(column, area)]
    coarser = [c for c in local if c.numbers is None and c.levels <= area.levels / 3]
    covariates = [column for column in local if column.numbers is not None]
    if not geography and (coarser or covariates):
        section = Section.reading("areas", _ABOUT, roles.table, folder)
        section.guess("id", area, "the same file lists the areas")
        region = max(coarser, key=lambda column: column.levels, default=None)
        section.guess("region", region, "each area lies in one of these")
        section.guess("covariates", covariates, "the same throughout each area")
        sections.append(section)
    elif local:
        rows.comment(f"Not used: {toml(local)}. The area already says as much.")
    return sections


def _add_coordinates(section: Section, coordinates: Sequence[Profile]) -> None:
    about = "in degrees" if len(coordinates) == 2 else "holds latitude, longitude"
    for key, column in zip(("latitude", "longitude"), coordinates, strict=False):
        section.guess(key, column, about)


def _map_section(
    table: Inspected, links: Sequence[AreaLink], folder: Path, *, is_sure: bool
) -> Section:
    section, roles = Section.reading("areas", _ABOUT, table, folder), Roles(table)
    code: Profile | None
    if is_sure:
        code = roles.claim(links[0].code)
        section.guess("id", code, "its codes match those of the rows")
        section.guess(
            "prefix", links[0].prefix, "the rows have longer codes, which start with these"
        )
    elif code := roles.take((*names.AREA, "code"), lambda column: column.is_code):
        section.guess("id", code, "by its name alone")
    else:
        candidates = [*(link.code for link in links), *(c for c in roles.free if c.is_code)]
        choice = Choice(None, "the area code", list(dict.fromkeys(candidates)))
        if not section.choose("id", choice):
            section.todo("id", "postcode", "the area code")
    if table.raw.geometry is not None and table.raw.crs is None:
        section.todo("crs", "EPSG:4326", "the file does not name its coordinate system")
    if not table.has_shapes:
        _add_coordinates(section, roles.coordinates())
    most = code.levels / 2 if code else 0
    region = roles.take(names.REGION, lambda column: 1 < column.levels <= most)
    section.guess("region", region, "each area lies in one of these")
    if not region:
        section.todo("region_prefix", 2, "regions from the start of the code", needed=False)
    numbers = [c for c in roles.free if c.numbers is not None and c.levels > 1]
    if numbers := [column for column in numbers if not column.named(names.ROW_NUMBER)]:
        section.todo("covariates", numbers, "keep those that describe risk", needed=False)
    return section
