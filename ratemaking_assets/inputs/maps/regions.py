"""The table of regions with published risk levels."""

import pandas as pd

from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.files.formats import Opener
from ratemaking_assets.inputs.raw import counted, listed
from ratemaking_assets.inputs.rows import at_rows, files_of
from ratemaking_assets.inputs.tables import Column, read_table
from ratemaking_assets.inputs.values.codes import (
    match_codes,
    merge_spellings,
)
from ratemaking_assets.study.data import AreasSettings, RegionsSettings


def read_regions(
    settings: RegionsSettings, areas: AreasSettings, opener: Opener, notices: list[Problem]
) -> pd.DataFrame:
    """The published levels, with `source_file` and `source_row` until `join_regions`."""
    numbers = [*areas.covariates, *areas.counts]
    columns = {name: Column(name, "number", "areas.covariates", required=False) for name in numbers}
    columns["region"] = Column(settings.id, "code", "regions.id")
    columns["risk_level"] = Column(settings.risk_level, "number", "regions.risk_level")
    read = read_table(settings, columns, section="regions", opener=opener)
    table, file = read.values, files_of(read.values)
    notices.extend(read.notices)
    notices += at_rows(table, table["region"].isna(), "has no region code, and was skipped.")
    table = table[table["region"].notna()]
    table["region"], _ = merge_spellings(table["region"])
    table = table.drop_duplicates([name for name in columns if name in table])
    if (torn := table["region"].duplicated(keep=False)).any():
        message, remedy = "these rows give one region different values.", "Keep one row a region."
        raise InputError(*at_rows(table, torn, message, remedy, column=settings.id))
    unrated = table["risk_level"].isna()
    if unrated.all():
        raise InputError(Problem("is empty.", "", file, settings.risk_level, "regions.risk_level"))
    notices += at_rows(table, unrated, "the region has no risk level.", column=settings.risk_level)
    for name in areas.covariates:
        if name not in table:
            remedy = "Its value for a region is taken from the region's areas."
            notices.append(Problem("no such column.", remedy, file, name, "areas.covariates"))
    return table


def join_regions(
    areas: pd.DataFrame, regions: pd.DataFrame, notices: list[Problem]
) -> pd.DataFrame:
    """Respell the areas' regions as `regions` does, in place; return the canonical regions."""
    file, known = files_of(regions), regions["region"].astype("str")
    matched = match_codes(areas["region"], known).astype("str")
    unknown = sorted(areas.loc[matched.isna(), "region"].dropna().unique())
    if matched.isna().all():
        message = f"has codes such as {listed(known.tolist(), 3)}, and none is a region of [areas]"
        message += f", whose regions are {listed(unknown, 3)}."
        raise InputError(Problem(message, "Check both columns.", file, key="regions.id"))
    if unknown:
        message = f"lacks {counted(len(unknown), 'region')} of [areas]: {listed(unknown)}."
        notices.append(Problem(message, "Add them, or correct the codes.", file, key="regions.id"))
    areas["region"] = matched.fillna(areas["region"])
    first = ["region", "risk_level"]
    others = regions.columns.difference([*first, "source_file", "source_row"], sort=False)
    return regions.assign(region=known)[[*first, *others]].sort_values("region", ignore_index=True)
