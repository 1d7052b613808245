"""The policies and the claims as raw tables: every row, under canonical column names."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ratemaking_assets.columns import ATTRIBUTE, PERIL, PREMIUM, factor_column, of_peril
from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.inputs.ages import age_columns, settle_ages
from ratemaking_assets.inputs.files import limits
from ratemaking_assets.inputs.files.formats import Opener
from ratemaking_assets.inputs.maps.coordinates import check_names, coordinate_columns, to_degrees
from ratemaking_assets.inputs.portfolio import peril_columns
from ratemaking_assets.inputs.portfolio.covers import longest_cover
from ratemaking_assets.inputs.portfolio.earning import earn, in_years
from ratemaking_assets.inputs.portfolio.left_out import LEFT_OUT, is_left_out, parted, read_selected
from ratemaking_assets.inputs.portfolio.premiums import add_up_premium, premium_columns
from ratemaking_assets.inputs.protected import settle_attribute
from ratemaking_assets.inputs.raw import listed
from ratemaking_assets.inputs.rows import Findings, at_rows, files_of
from ratemaking_assets.inputs.tables import Column
from ratemaking_assets.inputs.values.codes import level_key, merge_spellings
from ratemaking_assets.inputs.values.conversion import Kind
from ratemaking_assets.study import Study
from ratemaking_assets.study.base import Section
from ratemaking_assets.study.data import ClaimsSettings, PoliciesSettings, Source
from ratemaking_assets.study.perils import all_factors

UNDATED = 0  # the year of data that has none

# Raw columns that `columns.RESERVED` does not keep from being a factor's name.
_WORKING = (
    *("cover_start", "cover_end", "claim_date", "claim_status", "is_open", "in_stray_year"),
    *("policy_key", "policy_row", "policy_file", "policy_known", LEFT_OUT),
)


def names_in(key: str | Sequence[str] | None) -> list[str]:
    return [key] if isinstance(key, str) else list(key or ())


def _columns(source: Section, section: str, **roles: tuple[str, Kind]) -> dict[str, Column]:
    """The columns that `source` names, from each label's key and kind. Ids come in parts."""
    columns = {}
    for label, (key, kind) in roles.items():
        value = getattr(source, key)
        if kind == "id":
            for part, name in enumerate(names_in(value)):
                columns[f"{label}\0{part}"] = Column(name, kind, f"{section}.{key}")
        elif isinstance(value, str):
            columns[label] = Column(value, kind, f"{section}.{key}")
    return columns


def _factor_columns(study: Study) -> dict[str, Column]:
    factors = all_factors(study)
    if taken := [name for name in (*factors.categorical, *factors.numeric) if name in _WORKING]:
        message = f"a factor cannot be called {taken[0]!r}."
        raise InputError(Problem(message, "Rename the column.", key="factors"))
    return {
        **{
            factor_column(n): Column(n, "level", "factors.categorical") for n in factors.categorical
        },
        **{factor_column(n): Column(n, "number", "factors.numeric") for n in factors.numeric},
        **age_columns(study),
        **_columns(study.split, "split", is_test=("test_column", "flag")),
    }


def _join_ids(table: pd.DataFrame, label: str) -> None:
    parts = [table.pop(name) for name in list(table) if name.startswith(f"{label}\0")]
    for part in parts:
        table[label] = table[label] + "|" + part if label in table else part


def _number_rows(table: pd.DataFrame, source: Source) -> None:
    """Ids for rows that have none: their numbers, after the file's name if there can be several."""
    numbers = (table.groupby("source_file").cumcount() + 1).astype("int64[pyarrow]").astype("str")
    several = source.frame is None and source.path is not None and not source.path.is_file()
    table["id"] = table["source_file"].astype("str") + ":" + numbers if several else numbers


def years_in_file_names(table: pd.DataFrame) -> pd.Series | None:
    """Each row's year, if the name of every file holds exactly one."""
    files = table["source_file"].cat
    found = [set(re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", name)) for name in files.categories]
    if any(len(years) != 1 for years in found):
        return None
    return pd.Series(np.array([int(min(years)) for years in found])[files.codes], dtype="Int32")


def _settle_year(table: pd.DataFrame, given: object, key: str, notices: list[Problem]) -> None:
    if isinstance(given, str):
        if table["year"].isna().all():
            raise InputError(Problem("is empty.", "Name another.", files_of(table), given, key))
    elif given is not None:
        table["year"] = given
    elif (years := years_in_file_names(table)) is not None:
        table["year"] = years
        message = "the year of each row was taken from the name of its file."
        notices.append(Problem(message, "To change that, set `year`.", files_of(table), key=key))
    else:
        table["year"] = UNDATED
        message = f"no year is given, so all rows are one period, shown as year {UNDATED}."
        notices.append(Problem(message, "Set `year` to name it.", files_of(table), key=key))
    table["year"] = table["year"].astype("Int32")


def _merge_levels(table: pd.DataFrame, study: Study, found: Findings) -> None:
    file, factors = files_of(table), all_factors(study)
    for name in factors.categorical:
        column, key = factor_column(name), "factors.categorical"
        if (levels := len(table[column].cat.categories)) > limits.MAX_LEVELS:
            message = f"has {levels:,} levels, past the limit of {limits.MAX_LEVELS:,}."
            remedy = "Remove it if it is an identifier, or list it as numeric, or group its levels."
            found.problems.append(Problem(message, remedy, file, name, key))
            continue
        table[column], merges = merge_spellings(table[column], table["year"])
        if merges:
            said = [f"{listed(others)} into {kept!r}" for kept, others in merges.items()]
            more = f"; and {len(said) - 10:,} more" if len(said) > 10 else ""
            message = f"merged levels that differ only in case or spaces: {'; '.join(said[:10])}"
            found.notices.append(Problem(f"{message}{more}.", file=file, column=name))
    for key in ("categorical", "numeric"):
        for name in getattr(factors, key):
            if table[factor_column(name)].isna().all():
                remedy = "Remove it from the factors."
                found.problems.append(Problem("is empty.", remedy, file, name, f"factors.{key}"))


def read_policies(
    source: PoliciesSettings, study: Study, opener: Opener, found: Findings
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The policies that the study selects, and those that it leaves out if there are any."""
    columns = _columns(
        source,
        "policies",
        id=("id", "id"),
        customer_key=("customer", "id"),
        year=("year", "year"),
        exposure=("exposure", "number"),
        cover_start=("start", "date"),
        cover_end=("end", "date"),
        claim_count=("claim_count", "count"),
        area=("area", "code"),
        claim_amount=("claim_amount", "number"),
        claim_date=("claim_date", "date"),
    )
    if attribute := study.audit and study.audit.attribute:
        columns[ATTRIBUTE] = Column(attribute, "level", "audit.attribute")
    columns |= coordinate_columns(source.latitude, source.longitude, section="policies")
    columns |= premium_columns(source.premium_columns) | peril_columns.to_read(study)
    table = read_selected(source, columns | _factor_columns(study), found, opener)
    _join_ids(table, "id")
    _join_ids(table, "customer_key")
    add_up_premium(table)
    if not source.has_own_exposure:
        table["exposure"] = longest_cover(table)
    if not source.counts and not study.claims:
        for label, column in columns.items():
            if label == "claim_amount" or label.startswith(of_peril("claim_amount", "")):
                _settle_blank_losses(table, label, column.name, found)
    peril_columns.add_up_outcomes(table, study, found)
    if not source.id:
        _number_rows(table, source)
    if source.counts and source.claim_amount and "claim_count" not in table and not study.claims:
        table["claim_count"] = (table["claim_amount"] > 0).astype(float)
        message = "no claim count is given, so a row with a positive amount counts as one claim."
        remedy = (
            "Name the column of counts. If there is none, set `counts = false` in [policies] to "
            "model the losses directly."
        )
        found.notices.append(Problem(message, remedy, files_of(table), key="policies.claim_count"))
    table, left_out = parted(table)
    peril_columns.settle_covers(table, study, found)
    if source.latitude:
        try:
            check_names(source, table, "policies")
            found.notices += to_degrees(table, crs=source.crs, section="policies")
        except InputError as error:  # the other checks go on without the coordinates
            found.problems += error.problems
            table = table.drop(columns=["latitude", "longitude"], errors="ignore")
    table = _by_year(table, source, found.notices)
    settle_ages(table, study, found.notices)
    peril_columns.settle_exposures(table, source, study)
    _merge_levels(table, study, found)
    if attribute:
        with found.gathered():
            settle_attribute(table, attribute, found.notices)
    return table, None if left_out is None else _left_out_by_year(left_out, source)


def _by_year(table: pd.DataFrame, source: PoliciesSettings, notices: list[Problem]) -> pd.DataFrame:
    """The rows with their year, their exposure in years and the premium that it earns."""
    if isinstance(source.exposure, float):
        table["exposure"] = source.exposure
    is_in_unit = "exposure" in table  # and not earned from dates, in years
    if source.year is not None or not source.start:
        _settle_year(table, source.year, "policies.year", notices)
    if source.start:
        table = earn(table, source, notices)
    if is_in_unit and source.exposure_unit != "years":
        given = table["exposure"].to_numpy()
        table["exposure"] = in_years(given, source.exposure_unit, table["year"])
    if source.premium_basis == "annual" and PREMIUM in table:
        table[PREMIUM] *= table["exposure"]
    return table


def _left_out_by_year(table: pd.DataFrame, source: PoliciesSettings) -> pd.DataFrame:
    """As `_by_year`, but a row that cannot be dated or earned is no fault: it counts without."""
    if isinstance(source.year, str) and table["year"].isna().all():
        return table
    try:
        return _by_year(table.copy(), source, [])
    except InputError as error:
        faulty = np.zeros(len(table), dtype=bool)
        for problem in error.problems:
            faulty |= (table["source_file"] == problem.file) & table["source_row"].isin(
                problem.rows
            )
        dates = ["cover_start", "cover_end"]
        if table.loc[faulty].filter(dates).isna().all(axis=None):
            raise
        table.loc[faulty, dates] = pd.NaT
        return _left_out_by_year(table, source)


def _settle_blank_losses(table: pd.DataFrame, label: str, column: str, found: Findings) -> None:
    """An export that never writes 0 leaves it blank. Beside zeros, a blank is an unknown loss."""
    losses = table[label]
    if losses.isna().any() and not (losses == 0).any():
        message = "is empty, and no row has a 0, so that is read as no loss."
        remedy = "If these losses are unknown, write 0 where there is none, or remove the rows."
        found.notices += at_rows(table, losses.isna(), message, remedy, column=column)
        table[label] = losses.fillna(0.0)


def read_claims(
    source: ClaimsSettings, study: Study, opener: Opener, found: Findings
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The claims that the study selects, and those that it leaves out if there are any.

    With policies, `id` is the policy's, and `linking` has yet to settle `year`.
    """
    dated = study.policies is not None and study.policies.start is not None
    columns = _columns(
        source,
        "claims",
        id=("id", "id"),
        policy_key=("policy", "id"),
        year=("year", "period" if dated else "year"),
        claim_count=("count", "count"),
        claim_amount=("amount", "number"),
        claim_status=("status", "level"),
        area=("area", "code"),
    )
    if source.peril:
        columns[PERIL] = Column(source.peril, "level", "claims.peril")
    columns |= {} if study.policies else _factor_columns(study)
    table = read_selected(source, columns, found, opener)
    _join_ids(table, "id")
    _join_ids(table, "policy_key")
    if source.id:
        keys = table.filter(["id", "policy_key", LEFT_OUT])
        repeated = table["id"].notna() & keys.duplicated(keep=False) & ~is_left_out(table)
        message = "shares its claim id with another row, and each row counts as a claim."
        remedy = "If the rows are payments on one claim, add them up first."
        found.notices += at_rows(table, repeated, message, remedy, key="claims.id")
    if not source.count and (study.policies is None or study.policies.counts):
        table["claim_count"] = 1.0
    if source.status:
        table["is_open"] = _is_open(table.pop("claim_status"), source, files_of(table), found)
    if "year" in table and table["year"].dtype.kind == "M":
        table["claim_date"], table["year"] = table["year"], table["year"].dt.year
    if source.year is not None or not study.policies:
        _settle_year(table, source.year, "claims.year", found.notices)
    if study.policies:
        table["id"] = table.pop("policy_key")
        return parted(table)
    if not source.id:
        _number_rows(table, source)
    table, left_out = parted(table)
    settle_ages(table, study, found.notices)
    _merge_levels(table, study, found)
    return table, left_out


def _is_open(status: pd.Series, source: ClaimsSettings, file: str, found: Findings) -> pd.Series:
    labels, marks = status.cat.categories.tolist(), set(map(level_key, source.open))
    are_open = [label for label in labels if level_key(label) in marks]
    settled = [label for label in labels if label not in are_open]
    if not set(map(level_key, settled)) <= {"closed", "settled"}:
        message = f"took {listed(are_open) or 'no value'} as open and {listed(settled)} as settled."
        remedy = "To change that, list the values that mean open in `open`."
        if not are_open and "open" in source.model_fields_set:
            remedy = nearest(source.open[0], labels)
        found.notices.append(Problem(message, remedy, file, source.status or "", "claims.open"))
    return status.isin(are_open)
