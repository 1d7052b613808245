"""Giving each policy or claim the code of one of the areas."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.maps.areas import (
    check_area_count,
    dates_among,
    merge_rows,
    off_the_map,
    without_false_na,
)
from ratemaking_assets.inputs.maps.centres import without_strays
from ratemaking_assets.inputs.maps.coordinates import check_against
from ratemaking_assets.inputs.raw import counted, listed
from ratemaking_assets.inputs.rows import at_rows, files_of
from ratemaking_assets.inputs.values import codes
from ratemaking_assets.study.data import AreasSettings, ClaimsSettings, PoliciesSettings

OUTSIDE = "(outside every polygon)"
_ENOUGH_FOR_A_MAP = 0.5  # of the rows, in areas to which some row lends its coordinates

Rows = PoliciesSettings | ClaimsSettings


def _key(source: Rows) -> str:
    return "policies.area" if isinstance(source, PoliciesSettings) else "claims.area"


def derive_areas(table: pd.DataFrame, source: Rows, notices: list[Problem]) -> pd.DataFrame:
    """The areas that the rows' own codes and coordinates make, where the study lists none."""
    file, column = files_of(table), source.area or ""
    check_area_count(len(table["area"].cat.categories), file, _key(source))
    given = table["area"] if source.missing is not None else without_false_na(table["area"])
    table["area"], merges = codes.merge_spellings(given, table["year"])
    if merges:
        message = f"merged other spellings of {listed(list(merges))}."
        notices.append(Problem(message, file=file, column=column))
    labels = table["area"].cat.categories.tolist()
    numbers = Counter(map(codes.without_zeros, labels))
    if alike := [label for label in labels if numbers[codes.without_zeros(label)] > 1]:
        message = f"has codes that differ only in leading zeros: {listed(alike)}."
        remedy = "List the true codes in [areas], which settles whether they are one area."
        raise InputError(Problem(message, remedy, file, column, "areas.path"))
    if not labels:
        raise InputError(Problem("is empty.", "Name another.", file, column, _key(source)))
    notices += dates_among(table, column)
    areas = merge_rows(without_strays(table, notices), [], [])
    notices += off_the_map(areas, file)
    return areas


def match_areas(
    table: pd.DataFrame,
    source: Rows,
    areas: pd.DataFrame,
    settings: AreasSettings,
    recode: Mapping[str, str],
    notices: list[Problem],
) -> None:
    """Respell the rows' codes as the geography does, in place. An unknown code stays as it is."""
    file, column = files_of(table), source.area or ""
    given = pd.Series(table["area"].cat.categories)
    known = areas["area"].tolist()
    width = settings.code_length or codes.usual_width(given, settings.prefix)
    found = codes.match_codes(given, known, prefix=settings.prefix, recode=recode, width=width)
    found = found.astype("str")
    if found.isna().all():
        message = (
            f"none of its codes, such as {listed(given[:3].tolist())}, is among those of "
            f"{settings.id!r} in [areas], such as {listed(known[:3])}."
        )
        remedy = "Check both columns. To rate on the start of a code, set `areas.prefix`."
        raise InputError(Problem(message, remedy, file, column, _key(source)))
    respelt = found.notna() & (found != given)
    if respelt.any() and not settings.prefix:
        example = f"{given[respelt].iloc[0]!r} as {found[respelt].iloc[0]!r}"
        message = f"read {counted(respelt.sum(), 'code')} as the geography has it: {example}."
        notices.append(Problem(message, file=file, column=column))
    inferred = width and not settings.code_length
    if inferred and any(codes.with_zeros(code, width) != code for code in given.tolist()):
        message = (
            f"codes of fewer than {codes.digits(width)} were taken to have lost leading zeros."
        )
        remedy = "If a full code has another length, set `code_length`."
        notices.append(Problem(message, remedy, file, column, "areas.code_length"))
    unmatched = given.mask(given == "NA") if source.missing is None else given
    spelling = dict(zip(given.tolist(), found.fillna(unmatched).tolist(), strict=True))
    table["area"] = codes.relabel(table["area"], spelling.get)
    unknown = table["area"].notna() & ~codes.is_among(table["area"], areas["area"])
    if unknown.any():
        counts = table.loc[unknown, "area"].astype("str").value_counts().sort_index()
        commonest = listed(counts.sort_values(ascending=False, kind="stable").index.tolist())
        message = f"the area is not in the geography, so the row is set aside: {commonest}."
        remedy = "Add the areas, or give their present codes in a table named by `areas.recode`."
        if not settings.prefix and (size := _fitting_prefix(counts.index.tolist(), known)):
            remedy = f"Most of these match by their first characters: set `areas.prefix = {size}`."
        notices += at_rows(table, unknown, message, remedy, column=column)
        notices += dates_among(table[unknown], column)


def _fitting_prefix(unknown: list[str], known: list[str]) -> int | None:
    """The usual length of the `known` codes, if most `unknown` ones match once cut to it."""
    size = Counter(map(len, known)).most_common(1)[0][0]
    find = codes.finder(code[:size] for code in known)
    fitting = sum(find(code[:size]) is not None for code in unknown)
    return size if fitting > len(unknown) / 2 else None


def place_by_coordinates(table: pd.DataFrame, areas: pd.DataFrame, notices: list[Problem]) -> None:
    """Give each row the area whose polygon holds its coordinates, in place."""
    if "geometry" not in areas:
        message = "the policies have coordinates and no area codes, and [areas] has no polygons."
        remedy = "Name the column of codes, or give polygons, or remove [areas] to rate on a grid."
        raise InputError(Problem(message, remedy, files_of(table), key="policies.area"))
    from ratemaking_assets.inputs.maps.shapes import containing

    north, east = table["latitude"].to_numpy(), table["longitude"].to_numpy()
    found = containing(areas["geometry"].to_numpy(), north, east)
    outside = (found < 0) & ~np.isnan(north)
    labels = pd.Index([*areas["area"], OUTSIDE], dtype="str")
    area = pd.Series(pd.Categorical.from_codes(np.where(outside, len(areas), found), labels))
    table["area"] = codes.relabel(area.cat.remove_unused_categories(), str)
    notices += at_rows(table, outside, "lies outside every polygon, and is set aside.")


def share_coordinates(
    table: pd.DataFrame, areas: pd.DataFrame, notices: list[Problem]
) -> pd.DataFrame:
    """Check the rows' coordinates against the areas', or lend them to areas that have none."""
    if "latitude" in areas:
        check_against(
            table, areas["latitude"].to_numpy(), areas["longitude"].to_numpy(), "policies"
        )
        return areas
    if "area" not in table:
        return areas
    lent = areas.merge(merge_rows(without_strays(table, notices), [], []), "left", on="area")
    covered = codes.is_among(table["area"], lent.loc[lent["latitude"].notna(), "area"])
    if covered.mean() >= _ENOUGH_FOR_A_MAP:
        notices += off_the_map(lent, files_of(table))
        return lent
    message = "[areas] has no coordinates, and most policies' areas get none from their rows."
    notices.append(Problem(message, "Give them to smooth over the map.", key="areas.latitude"))
    return areas
