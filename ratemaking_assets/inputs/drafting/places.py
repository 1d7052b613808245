"""Finding the column of area codes."""

from collections.abc import Sequence

from ratemaking_assets.inputs.drafting.guessing import Choice, best_named
from ratemaking_assets.inputs.drafting.joining import AreaLink, area_links
from ratemaking_assets.inputs.drafting.profiles import Inspected
from ratemaking_assets.inputs.roles import names
from ratemaking_assets.inputs.roles.objections import Book, against_area
from ratemaking_assets.inputs.roles.profile import Profile
from ratemaking_assets.inputs.roles.relations import is_constant_within

FEWEST_AREAS = 20  # in a column that is taken for areas by a vague name, and not for a factor


def possible_areas(columns: Sequence[Profile], book: Book) -> list[Profile]:
    return [column for column in columns if column.is_code and not against_area(column, book)]


def area_on_map(codes: Sequence[Profile], areas: Inspected) -> tuple[Choice, list[AreaLink]]:
    """The one of `codes` that the map lists, and the links to it, the best first."""
    links = area_links(codes, areas)
    if sure := [link for link in links if link.is_sure]:
        return Choice(sure[0].column, "the area code"), sure
    if named := best_named(codes, names.AREA):
        links = [link for link in links if link.column in named]
        return Choice(None, "its codes are not plainly those of the map", named), links
    matching = list(dict.fromkeys(link.column for link in links))
    return Choice(None, "these match the map, but perhaps by chance", matching), links


def area_without_map(
    codes: Sequence[Profile], columns: Sequence[Profile], coordinates: Sequence[Profile]
) -> Choice:
    """The one of `codes` that is named as an area, or that other `columns` show to be one."""
    named = [column for column in codes if column.named(names.AREA)]
    postcodes = [column for column in named if column.named(names.AREA[0]) and _has_digits(column)]
    postcodes = [column for column in postcodes if not column.is_flag]
    vague = [column for column in named if column.levels >= FEWEST_AREAS]
    for column in (*postcodes, *vague):
        if not _is_like_a_quantity(column):
            return Choice(column, "the area code")
    many = [column for column in codes if FEWEST_AREAS <= column.levels <= len(column.text) / 5]
    for column in sorted(many, key=lambda column: column.levels):
        if coordinates and is_constant_within(coordinates[0], column):
            return Choice(column, "each code has one place")
    for column in many:
        has_regions = any(is_constant_within(c, column) for c in columns if c is not column)
        if column.numbers is None and column.levels >= 100 and has_regions:
            return Choice(column, "many codes, each within one larger group")
    unnamed = [column for column in many if _is_like_postcodes(column)]
    candidates = list(dict.fromkeys([*postcodes, *vague, *unnamed]))
    return Choice(None, "its values may be codes or a quantity", candidates)


def _has_digits(column: Profile) -> bool:
    return bool(column.text.cat.categories.astype("str").str.contains(r"\d").any())


def _is_like_a_quantity(column: Profile) -> bool:
    """Small numbers without gaps, as ages and floor areas are; or sums, or policy numbers."""
    if column.is_round or (column.is_serial and column.levels > 1000):
        return True
    if column.filling < 0.5 or column.known.max() >= 1000:
        return False
    if column.named(names.AREA[0]):
        return bool(column.known.max() <= 110)
    return bool(column.known.min() > 1)


def _is_like_postcodes(column: Profile) -> bool:
    """Codes of about one length, with digits, that are not round amounts."""
    lengths = column.text.cat.categories.astype("str").str.len()
    if column.numbers is None:
        return bool(
            column.levels > 60 and lengths.max() - lengths.min() <= 2 and _has_digits(column)
        )
    return bool(
        lengths.min() >= 4 and lengths.max() <= 7 and not (column.is_round or column.is_year)
    )
