"""The canonical table of areas, and changes to their codes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratemaking_assets.columns import SHARE
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.files import limits
from ratemaking_assets.inputs.files.formats import Opener
from ratemaking_assets.inputs.maps.centres import without_strays
from ratemaking_assets.inputs.maps.coordinates import (
    check_against,
    check_names,
    check_override,
    coordinate_columns,
    to_degrees,
)
from ratemaking_assets.inputs.protected import settle_share
from ratemaking_assets.inputs.raw import counted, listed
from ratemaking_assets.inputs.rows import at_rows, files_of
from ratemaking_assets.inputs.tables import Column, placed, read_table, tables_in
from ratemaking_assets.inputs.values.codes import (
    digits,
    finder,
    merge_spellings,
    relabel,
    shorten,
    tidy,
    usual_width,
    with_zeros,
)
from ratemaking_assets.study import Study
from ratemaking_assets.study.data import AreasSettings, Dialect


def without_false_na(codes: pd.Series) -> pd.Series:
    """`codes` with "NA" missing, unless other codes are two letters too, as Namur's fellows are."""
    labels = codes.cat.categories
    if "NA" not in labels or labels.str.fullmatch(r"[^\W\d]{2}").sum() > 1:
        return codes
    return codes.cat.remove_categories("NA")


def dates_among(table: pd.DataFrame, column: str) -> list[Problem]:
    """Notices of the rows whose `area` is a date, as a spreadsheet makes of a code like 1-2."""
    labels = table["area"].cat.categories
    dated = labels[labels.str.fullmatch(r"(19|20)\d\d-[01]\d-[0-3]\d([T ][\d:.]+)?")]
    if not len(dated):
        return []
    message = f"{dated[0]!r} looks like a code that a spreadsheet has turned into a date."
    remedy = "If so, export the column again, formatted as text."
    return at_rows(table, table["area"].isin(dated), message, remedy, column=column)


def check_area_count(count: int, file: str, key: str) -> None:
    if count > limits.MAX_AREAS:
        message = f"has {count:,} areas, past the limit of {limits.MAX_AREAS:,}."
        remedy = "Check that the column holds area codes, or rate on a `prefix` of them."
        raise InputError(Problem(message, remedy, file, key=key))


def read_areas(
    settings: AreasSettings,
    opener: Opener,
    notices: list[Problem],
    *,
    is_policy_file: bool,
    share: str | None = None,
    needs_shapes: bool = False,
) -> pd.DataFrame:
    """A row for each area code. `is_policy_file` means that repeated codes are no news.

    `share` names the column that the audit wants. No key names a column of well-known text, so a
    table that has other uses is read without a faulty one, unless the study `needs_shapes`.
    """

    def read(*, shape_column: bool) -> pd.DataFrame:
        own: list[Problem] = []
        areas = _read_areas(settings, opener, own, is_policy_file, share, shape_column)
        notices.extend(own)
        return areas

    try:
        return read(shape_column=True)
    except InputError as error:
        uses = (settings.latitude, settings.region, settings.covariates, settings.counts)
        if needs_shapes or not (is_policy_file or any(uses)):
            raise
        faults = error.problems
    areas = read(shape_column=False)  # any other fault is met again
    unused = "Its column of shapes was not used."
    notices += [replace(fault, message=f"{fault.message} {unused}") for fault in faults]
    return areas


def _read_areas(
    settings: AreasSettings,
    opener: Opener,
    notices: list[Problem],
    is_policy_file: bool,
    share: str | None,
    shape_column: bool,
) -> pd.DataFrame:
    columns = {"area": Column(settings.id, "code", "areas.id")}
    if settings.region:
        columns["region"] = Column(settings.region, "code", "areas.region")
    if settings.name:
        columns["name"] = Column(settings.name, "level", "areas.name")
    for key, names in (("covariates", settings.covariates), ("counts", settings.counts)):
        columns |= {name: Column(name, "number", f"areas.{key}") for name in names}
    if share:
        columns[SHARE] = Column(share, "number", "audit.share")
    columns |= coordinate_columns(settings.latitude, settings.longitude, section="areas")
    read = read_table(
        settings, columns, geometry=True, shape_column=shape_column, section="areas", opener=opener
    )
    notices.extend(read.notices)
    table, file = read.values, files_of(read.values)
    check_area_count(len(table["area"].cat.categories), file, "areas.id")
    if is_policy_file and settings.missing is None:
        table["area"] = without_false_na(table["area"])
    elif not is_policy_file:
        skipped = "has no area code, and was skipped."
        notices += at_rows(table, table["area"].isna(), skipped, column=settings.id)
    if table["area"].isna().all():
        raise InputError(Problem("is empty.", "Name another.", file, settings.id, "areas.id"))
    table = table[table["area"].notna()].reset_index(drop=True)
    if settings.prefix:
        width = settings.code_length or usual_width(table["area"].cat.categories, settings.prefix)
        table["area"] = relabel(table["area"], lambda c: shorten(c, settings.prefix, width=width))
    table["area"], _ = merge_spellings(table["area"])
    notices += dates_among(table, settings.id)
    if share:
        settle_share(table, share, notices)

    polygons = _locate(table, settings, read.crs, notices)
    # The points of one code need not be close to one another where polygons give its extent.
    located = without_strays(table, notices) if polygons is None else table
    averaged = [*settings.covariates, *([SHARE] if share else [])]
    areas = merge_rows(located, averaged, [*settings.counts])
    if len(areas) < len(table) and not (is_policy_file or settings.prefix):
        message = "shares its code with other rows. They were merged into one area."
        notices += at_rows(table, table["area"].duplicated(keep=False), message, column=settings.id)
    if settings.region:
        areas["region"] = _regions_of(table, settings, notices)
    elif settings.region_prefix:
        areas["region"] = _prefixes(areas["area"], settings, file, notices)
    if settings.name:
        areas["name"] = _commonest(_tallied(table, relabel(table["name"], tidy)))
    if polygons is not None:
        areas = _with_polygons(areas, polygons, table["area"].cat.codes.to_numpy())
        if points := areas.loc[
            areas["geometry"].isna() & areas["latitude"].notna(), "area"
        ].tolist():
            message = f"kept {counted(len(points), 'area')} without a polygon as a point: "
            notices.append(Problem(f"{message}{listed(points)}.", file=file))
    for name in (*settings.covariates, *settings.counts, *(["region"] if settings.region else [])):
        if lacking := areas.loc[areas[name].isna(), "area"].tolist():
            column = settings.region if name == "region" else name
            message = f"is missing for {counted(len(lacking), 'area')}: {listed(lacking)}."
            notices.append(Problem(message, file=file, column=column or ""))
    notices += off_the_map(areas, file)
    return areas


def _locate(
    table: pd.DataFrame, settings: AreasSettings, crs: str | None, notices: list[Problem]
) -> np.ndarray | None:
    """Put coordinates in degrees, from points if need be, and return the polygons if any."""
    if settings.latitude:
        check_names(settings, table, "areas")
        # Beside shapes, `crs` is that of the shapes, and the columns may still be degrees.
        in_degrees = "geometry" in table and table["latitude"].abs().max() <= 360
        notices += to_degrees(table, crs=None if in_degrees else settings.crs, section="areas")
    if "geometry" not in table or (settings.latitude and table["geometry"].isna().all()):
        return None
    from ratemaking_assets.inputs.maps import shapes

    geometry, repairs = shapes.read_shapes(table, settings.crs or crs)
    notices += repairs
    if settings.crs and crs:
        notices += check_override(settings.crs, crs, files_of(table))
    if settings.latitude:
        check_against(table, *shapes.centres(geometry), "areas")
    if shapes.has_polygons(geometry):
        return geometry
    if not settings.latitude:
        table["latitude"], table["longitude"] = shapes.centres(geometry)
    return None


def merge_rows(table: pd.DataFrame, averaged: list[str], summed: list[str]) -> pd.DataFrame:
    """A row for each level of the categorical `area`, the same in any order of rows."""
    codes = table["area"].cat.codes.to_numpy()
    areas = pd.DataFrame({"area": table["area"].cat.categories.astype("str")})
    place = ["latitude", "longitude"] if "latitude" in table else []
    for name in dict.fromkeys([*place, *averaged, *summed]):
        cells = pd.DataFrame({"code": codes, "value": table[name].to_numpy()})[codes >= 0]
        cells = cells.groupby(["code", "value"]).size().reset_index(name="rows")
        # Measured from the least value, so that the mean of equal values is exactly that value.
        least = cells.groupby("code")["value"].transform("first") * (name not in summed)
        above = cells["value"] - least
        if name == "longitude":  # the short way round the Earth
            above = above.mask(above > 180, above - 360)
        sums = cells.assign(total=above * cells["rows"], least=least).groupby("code")
        total = sums["total"].sum()
        mean = sums["least"].first() + total / sums["rows"].sum()
        if name == "longitude":
            mean = mean.mask(mean < -180, mean + 360)
        areas[name] = (total if name in summed else mean).astype(float)
    return areas


def _tallied(table: pd.DataFrame, labels: pd.Series) -> pd.DataFrame:
    """The `rows` that each area's `code` has with each `label`, the commonest first."""
    pairs = pd.DataFrame({"code": table["area"].cat.codes, "label": labels})
    pairs = pairs.groupby(["code", "label"]).size().reset_index(name="rows")
    return pairs.sort_values(["code", "rows", "label"], ascending=[True, False, True])


def _commonest(tally: pd.DataFrame) -> pd.Series:
    return tally.drop_duplicates("code").set_index("code")["label"].astype("str")


def _regions_of(table: pd.DataFrame, settings: AreasSettings, notices: list[Problem]) -> pd.Series:
    regions = table["region"] if settings.missing else without_false_na(table["region"])
    regions, _ = merge_spellings(regions)
    pairs = _tallied(table, regions)
    if len(torn := pairs.loc[pairs["code"].duplicated(), "code"].unique()):
        names = listed(table["area"].cat.categories[torn].tolist())
        message = f"rows of one area name different regions. The commonest was taken for {names}."
        notices.append(Problem(message, file=files_of(table), column=settings.region or ""))
    return _commonest(pairs)


def _prefixes(
    codes: pd.Series, settings: AreasSettings, file: str, notices: list[Problem]
) -> pd.Series:
    length = settings.region_prefix or 0
    full = settings.prefix if isinstance(settings.prefix, int) else settings.code_length
    width = full or usual_width(codes, length)
    padded = codes.map(lambda code: with_zeros(code, width))
    short = codes[padded != codes].tolist()
    if short and not full:
        message = f"{listed(short)} were padded with zeros to {digits(width)} to find their region."
        remedy = "If codes are not of one length, name a `region` column."
        notices.append(Problem(message, remedy, file, settings.id, "areas.region_prefix"))
    return padded.map(lambda code: shorten(code, length)).astype("str")


def _with_polygons(areas: pd.DataFrame, drawn: np.ndarray, codes: np.ndarray) -> pd.DataFrame:
    """`areas` with the shapes `drawn` for their rows. One that has only points has no geometry."""
    import geopandas

    from ratemaking_assets.inputs.maps import shapes

    polygons = shapes.only_polygons(drawn)
    has_polygon = np.isin(codes, codes[~pd.isna(polygons)])
    extents = shapes.merged(np.where(has_polygon, polygons, drawn), codes, len(areas))
    geometry, centres = shapes.only_polygons(extents), shapes.centres(extents)
    for name, centre in zip(("latitude", "longitude"), centres, strict=True):
        given = areas.get(name, np.nan)
        areas[name] = np.where(np.isnan(given), centre, given)
    if "area_km2" not in areas:
        areas["area_km2"] = shapes.square_km(geometry)
    return geopandas.GeoDataFrame(areas, geometry=geometry, crs=4326)


def off_the_map(areas: pd.DataFrame, file: str) -> list[Problem]:
    """A notice of the areas that lack the coordinates which the others have."""
    if "latitude" not in areas or not (unplaced := areas["latitude"].isna()).any():
        return []
    if unplaced.all():
        raise InputError(Problem("no row has coordinates.", "Check `latitude`.", file))
    names = listed(areas.loc[unplaced, "area"].tolist())
    message = (
        f"kept {counted(unplaced.sum(), 'area')} with no place on the map: {names}. Such an area "
        "leans on its region and the portfolio, and no rule about neighbours binds it."
    )
    return [Problem(message, "Add the coordinates, if you have them.", file)]


def read_recode(study: Study) -> dict[str, str]:
    """New area codes by old ones, with chains of changes followed to their end."""
    path = study.areas.recode if study.areas else None
    if path is None:
        return {}
    with Opener() as opener:
        name, open_table = next(iter(tables_in(path, Dialect(), (), opener).items()))
        try:
            header = [column for column in open_table().header if column.strip()]
        except InputError as error:
            raise InputError(*placed(error.problems, name, "")) from None
        if len(header) != 2 or any(column.strip().isdecimal() for column in header):
            message = f"has the columns {listed(header)}."
            remedy = "Give two columns under a header: old codes, then new codes."
            raise InputError(Problem(message, remedy, name, key="areas.recode"))
        if "new" in header[0].lower() or "old" in header[1].lower():
            header.reverse()
        columns = {"old": Column(header[0], "code"), "new": Column(header[1], "code")}
        table = read_table(path, columns, opener=opener).values
    table["old"], _ = merge_spellings(table["old"])
    torn = table.groupby("old")["new"].transform("nunique") != 1
    if (torn := torn | table["old"].isna()).any():
        message, remedy = "an old code needs exactly one new code.", "Correct or delete the rows."
        raise InputError(*at_rows(table, torn, message, remedy, key="areas.recode"))
    changes = dict(table.dropna()[["old", "new"]].astype("str").to_numpy().tolist())
    find = finder(changes)

    def last(code: str) -> str:
        seen = [code]
        while (old := find(changes[seen[-1]])) is not None and old != seen[-1]:
            if old in seen:
                message = f"the codes {listed(seen)} change into one another in a circle."
                raise InputError(
                    Problem(message, "Give each its last code.", name, key="areas.recode")
                )
            seen.append(old)
        return str(changes[seen[-1]])

    return {old: last(old) for old in sorted(changes)}
