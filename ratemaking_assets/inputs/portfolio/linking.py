"""Finding the policy row that each claim belongs to."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ratemaking_assets.columns import PERIL
from ratemaking_assets.core.arrays import Bools, Ints, uniform
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.portfolio.hashing import hash_rows
from ratemaking_assets.inputs.portfolio.left_out import LEFT_OUT, is_left_out, mark
from ratemaking_assets.inputs.portfolio.reconcile import OF_POLICY_LEFT_OUT
from ratemaking_assets.inputs.portfolio.records import years_in_file_names
from ratemaking_assets.inputs.raw import counted, listed
from ratemaking_assets.inputs.rows import at_rows, files_of

_SOURCE = ("source_file", "source_row")
_FULL_YEAR = 1.01


def link(policies: pd.DataFrame, claims: pd.DataFrame, notices: list[Problem]) -> Ints:
    """Give `claims` the file, row and year of their policy rows, in place; return the positions.

    A claim's policy row has its id and covers its date, or has its year. A claim with no such row
    gets position -1, and keeps its year only if some policy has that year. The claims of policies
    that are left out are marked so.
    """
    named = None if "year" in claims else years_in_file_names(claims)
    # The year in a lone file's name may be that of the extract, and not that of its claims.
    if named is not None and named.nunique() > 1:
        claims["year"] = named
        message = "the year of each claim was taken from the name of its file."
        remedy = "To change that, set `year`."
        notices.append(Problem(message, remedy, files_of(claims), key="claims.year"))
    pairs, known = _candidates(policies, claims, np.arange(len(claims)), loosely=False)
    left = np.setdiff1d(np.flatnonzero(claims["id"].notna()), pairs["claim"])
    if len(left):
        more, also_known = _candidates(policies, claims, left, loosely=True)
        known[left] |= also_known
        more["id"] = policies["id"].array.take(more["row"].to_numpy())
        more = more[more.groupby("claim")["id"].transform("nunique") == 1]
        if len(more):
            example = f"{claims['id'].iloc[more['claim'].iloc[0]]!r} as {more['id'].iloc[0]!r}"
            message = (
                f"matched ids that differ in case, spaces or leading zeros, such as {example}."
            )
            notices.append(Problem(message, file=files_of(claims), key="claims.policy"))
        pairs = pd.concat([pairs, more.drop(columns="id")], ignore_index=True)
    if not known.any():
        message = (
            f"none of its policy ids, such as {listed(claims['id'].dropna()[:3].tolist())}, is "
            f"among the policies', such as {listed(policies['id'].dropna()[:3].tolist())}."
        )
        remedy = "Check that `claims.policy` and `policies.id` name matching columns, in one order."
        raise InputError(Problem(message, remedy, files_of(claims), key="claims.policy"))
    if LEFT_OUT in policies:
        pairs = _without_rivals_left_out(policies, claims, pairs, notices)
    parent = _choose(policies, claims, pairs, notices)

    linked = parent >= 0
    own = claims["year"] if "year" in claims else pd.Series(pd.NA, claims.index, "Int32")
    own = own.where(own.isin(policies["year"].dropna().unique()).astype(bool))
    for name, column in (("policy_file", "source_file"), ("policy_row", "source_row")):
        values = policies[column].astype("Int32") if name == "policy_row" else policies[column]
        claims[name] = values.array.take(parent, allow_fill=True)
    claims["year"] = own.mask(linked, policies["year"].array.take(parent, allow_fill=True))
    claims["policy_known"] = known
    message = "no policy has this claim's id, so it is set aside."
    notices += at_rows(claims, ~known, message, key="claims.policy")
    if LEFT_OUT in policies:
        mark(claims, _of_policies_left_out(policies, claims, parent), OF_POLICY_LEFT_OUT)
    uncovered = known & ~linked & ~is_left_out(claims)
    message = "the claim's policy has no row that covers its date or year, so it is set aside."
    remedy = "If policy rows are by underwriting year, give `start` and `end` in [policies]."
    notices += at_rows(claims, uncovered, message, remedy, key="claims.year")
    return parent


def _without_rivals_left_out(
    policies: pd.DataFrame, claims: pd.DataFrame, pairs: pd.DataFrame, notices: list[Problem]
) -> pd.DataFrame:
    """`pairs` without the rows left out that should not compete for a claim.

    Rows that follow one another in a year share its claims, selected or not. But a row that is in
    force beside a selected one, such as a void copy, takes none unless it counts its own.
    """
    is_out = pd.Series(is_left_out(policies)[pairs["row"]], pairs.index)
    all_out = is_out.groupby(pairs["claim"]).transform("all")
    spare = all_out & pairs["claim"].duplicated()
    if "claim_count" in policies:
        return pairs[~spare]
    rows = policies[["year", "exposure"]].iloc[pairs["row"]].set_axis(pairs.index)
    in_year = rows["exposure"].groupby([pairs["claim"], rows["year"]], dropna=False)
    overlap = (in_year.transform("sum") > _FULL_YEAR) | ("claim_date" in claims)
    beside = is_out & ~all_out & overlap
    message = "could also belong to a policy row that is left out, and went to a selected one."
    remedy = "If it does not belong there, leave it out with `claims.where`."
    torn = np.isin(np.arange(len(claims)), pairs["claim"][beside])
    notices += at_rows(claims, torn, message, remedy, key="policies.where")
    return pairs[~spare & ~beside]


def _of_policies_left_out(policies: pd.DataFrame, claims: pd.DataFrame, parent: Ints) -> Bools:
    """The claims whose row is left out, and those without one whose policy is wholly left out."""
    is_out = is_left_out(policies)
    goes = np.append(is_out, False)[parent]
    if len(uncovered := np.flatnonzero(claims["policy_known"] & (parent < 0))):
        _, is_selected = _candidates(policies[~is_out], claims, uncovered, loosely=True)
        goes[uncovered] = ~is_selected
    return np.asarray(goes)


def link_again(policies: pd.DataFrame, claims: pd.DataFrame) -> Ints:
    """The row among fewer `policies` of each claim that has been linked before, or -1."""
    own = claims.drop(columns=["policy_file", "policy_row", "policy_known"])
    pairs, _ = _candidates(policies, own, np.arange(len(own)), loosely=False)
    return _choose(policies, own, pairs, notices=[])


def _loose(ids: pa.Array) -> pa.Array:
    upper = pc.replace_substring(pc.utf8_upper(ids), " ", "")
    return pc.replace_substring_regex(upper, r"(^|\|)0+(\d)", r"\1\2")


def _candidates(
    policies: pd.DataFrame, claims: pd.DataFrame, among: Ints, *, loosely: bool
) -> tuple[pd.DataFrame, Bools]:
    """Pairs of a claim and a row that could be its own, and whether each claim's id is known."""
    theirs, ours = pa.array(policies["id"]), pa.array(claims["id"].iloc[among])
    if loosely:
        theirs, ours = _loose(theirs), _loose(ours)
    ids = ours.unique().drop_null()
    row_key, claim_key = (np.asarray(pc.index_in(x, ids).fill_null(-1)) for x in (theirs, ours))
    at = np.flatnonzero(row_key >= 0)
    rows = pd.DataFrame({"row": at, "key": row_key[at]})
    wanted = pd.DataFrame({"claim": among, "key": claim_key})
    known = np.isin(claim_key, rows["key"])
    dated = "claim_date" in claims
    if "year" not in claims:
        return wanted.merge(rows, on="key")[["claim", "row"]], known
    rows["year"] = policies["year"].array.take(at)
    wanted["year"] = claims["year"].array.take(among)
    # A claim with no date can still belong to a policy that has rows in one year only.
    undated = wanted[wanted["year"].isna()].merge(rows, on="key")
    undated = undated[undated.groupby("claim")["year_y"].transform("nunique") == 1]
    pairs = wanted.dropna().merge(rows, on="key" if dated else ["key", "year"])
    if dated:
        day = claims["claim_date"].to_numpy()[pairs["claim"]]
        start, end = (policies[n].to_numpy()[pairs["row"]] for n in ("cover_start", "cover_end"))
        pairs = pairs[(start <= day) & (day <= end)]
        # Of a row that is earned over several years, the claim belongs to its own year's part.
        same = (pairs["year_x"] == pairs["year_y"]).fillna(False).astype(bool)
        source = hash_rows(policies[["source_file", "source_row"]].iloc[pairs["row"]], _SOURCE)
        pairs = pairs[same | ~same.groupby([pairs["claim"], source]).transform("any")]
    return pd.concat([pairs, undated], ignore_index=True)[["claim", "row"]], known


def _choose(
    policies: pd.DataFrame,
    claims: pd.DataFrame,
    pairs: pd.DataFrame,
    notices: list[Problem],
) -> Ints:
    """One row for each claim. Several are shared out by the rows' counts, or else by exposure."""
    parent = np.full(len(claims), -1, np.int64)
    parent[pairs["claim"]] = pairs["row"]
    pairs = pairs[pairs["claim"].duplicated(keep=False)]
    if not len(pairs):
        return parent
    torn = np.isin(np.arange(len(claims)), pairs["claim"])
    rows = policies.iloc[pairs["row"]].reset_index(drop=True)
    pairs = pairs.reset_index(drop=True)
    if "year" not in claims and (rows["year"].groupby(pairs["claim"]).nunique() > 1).any():
        message = "the claim's policy has rows in several years, and the claim has no year."
        remedy = "Name the column of accident years or dates."
        raise InputError(*at_rows(claims, torn, message, remedy, key="claims.year"))
    weight = rows["exposure"].fillna(0).clip(lower=0) + 1e-12
    if "claim_count" in rows:
        count = rows["claim_count"].fillna(0).clip(lower=0)
        weight = count.where(count.groupby(pairs["claim"]).transform("sum") > 0, weight)
    content = sorted(rows.columns.difference([*_SOURCE, LEFT_OUT]))
    pairs = pairs.assign(weight=weight, order=hash_rows(rows, content))
    pairs["group"] = hash_rows(rows, ["id", "year"])
    pairs = pairs.sort_values(["claim", "order", "row"], ignore_index=True)
    # Systematic sampling: a policy's k-th claim of n lies at (k + u) / n along its rows' weights.
    each = pairs.drop_duplicates("claim").set_index("claim")[["group"]]
    own = claims.iloc[each.index]
    each["order"] = hash_rows(own, sorted(own.columns.difference([*_SOURCE, PERIL])))
    groups = each.sort_values("order").groupby("group")
    offset = pd.Series(uniform(each["group"].to_numpy()), each.index)
    along = (groups.cumcount() + offset) / groups["order"].transform("size")
    weights = pairs.groupby("claim")["weight"]
    reached = weights.cumsum() / weights.transform("sum") > pairs["claim"].map(along)
    chosen = pairs[reached | ~pairs["claim"].duplicated(keep="last")].drop_duplicates("claim")
    parent[chosen["claim"]] = chosen["row"]
    basis = "the rows' own claim counts, or else exposure" if "claim_count" in rows else "exposure"
    message = (
        f"{counted(len(each), 'claim')} could belong to several rows of a policy in one year. "
        f"Each went to one row, in proportion to {basis}."
    )
    remedy = "Give dates in `claims.year` and the policies' `start` and `end` to settle it."
    notices += at_rows(claims, torn, message, remedy, key="claims.policy")
    return parent
