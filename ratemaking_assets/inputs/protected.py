"""The share and the attribute that a study's audit measures prices against."""

import pandas as pd

from ratemaking_assets.columns import ATTRIBUTE, SHARE
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.rows import at_rows, files_of
from ratemaking_assets.inputs.values.codes import merge_spellings

_MOST_GROUPS = 20


def settle_share(areas: pd.DataFrame, name: str, notices: list[Problem]) -> None:
    """Turn the rows' share, which the user calls `name`, into a fraction in place."""
    share, file, key = areas[SHARE], files_of(areas), "audit.share"
    if share.isna().all():
        raise InputError(Problem("is empty.", "Name another.", file, name, key))
    if (impossible := share.notna() & ~share.between(0, 100)).any():
        message = "a share must be from 0 to 1, or from 0 to 100."
        remedy = "Correct it, or leave the cell empty."
        raise InputError(*at_rows(areas, impossible, message, remedy, column=name, key=key))
    if share.max() > 1:
        areas[SHARE] = share / 100
        message = f"runs up to {share.max():.4g}, and so is read as a percentage."
        notices.append(Problem(message, file=file, column=name, key=key))
    message = "has no share, and is left out of the audit."
    notices += at_rows(areas, share.isna(), message, column=name, key=key)


def settle_attribute(policies: pd.DataFrame, name: str, notices: list[Problem]) -> None:
    """Give each group one spelling, in place. A row that has none is still rated."""
    policies[ATTRIBUTE], _ = merge_spellings(policies[ATTRIBUTE], policies["year"])
    groups, key = policies[ATTRIBUTE].nunique(), "audit.attribute"
    if not 2 <= groups <= _MOST_GROUPS:
        message = f"has {groups:,} value(s), and the audit compares 2 to {_MOST_GROUPS} groups."
        remedy = "Name a column of groups, such as bands of age."
        raise InputError(Problem(message, remedy, files_of(policies), name, key))
    message = "has no group, and is left out of the audit."
    notices += at_rows(policies, policies[ATTRIBUTE].isna(), message, column=name, key=key)
