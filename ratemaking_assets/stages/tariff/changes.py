"""What a new tariff changes against the last one, and the check on how far it moves prices.

The last tariff is read from the results folder just before it is replaced. It decides no rate, so
it is in no fingerprint. A scenario replaces nothing, and is compared with the main tariff.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from ratemaking_assets.errors import InputError
from ratemaking_assets.files import tariff_id
from ratemaking_assets.pipeline.step import Check, Run, Verdict
from ratemaking_assets.study.tariff import TariffSettings
from ratemaking_assets.tariff import movement
from ratemaking_assets.tariff.current import Current
from ratemaking_assets.tariff.differences import differences
from ratemaking_assets.tariff.exhibits import read_manifest
from ratemaking_assets.tariff.impact import comparable
from ratemaking_assets.tariff.model import Tariff
from ratemaking_assets.tariff.rating import rate
from ratemaking_assets.tariff.storage import INDEX, load_tariff

STEADY = Check(
    "prices_move_little",
    "Against the previous tariff, little exposure moves in price by more than tariff.warn_change.",
    error=False,
)
_REVIEW = "Review this with `ratemaking compare`; every published tariff is kept in tariffs/."
_LISTED = 12  # differences


@dataclass(frozen=True)
class Changes:
    verdict: Verdict
    lines: tuple[str, ...] = ()  # for the end of the run


def changes_of(run: Run, new: Tariff, policies: pd.DataFrame) -> Changes:
    """Compare `new` with the tariff before it, on the latest year of `policies`."""
    if "scenario" in run.manifest():
        return _against(run.out.parent.parent / "tariff", "main", run, new, policies)
    changes = _against(run.out / "tariff", "previous", run, new, policies)
    afterwards = "Nothing: this run left the tariff as it was."
    if not changes.verdict.passed:  # that run may have been stopped before it could say so
        afterwards += f" The run that published it warned: {changes.verdict.message}"
    return replace(changes, verdict=replace(changes.verdict, afterwards=afterwards))


def _against(folder: Path, which: str, run: Run, new: Tariff, policies: pd.DataFrame) -> Changes:
    if not (folder / INDEX).exists():
        none = f"There is no {which} tariff to compare with."
        return Changes(STEADY(True, none), (none,))
    against = f"the {which} tariff ({tariff_id(folder)})"
    try:
        old = load_tariff(folder)
    except InputError as error:
        unread = f"Prices were not compared with {against}: {error.problems[0]}"
        return Changes(STEADY(False, unread), (unread,))

    rows = policies[policies["year"] == policies["year"].max()]
    areas = movement.area_changes(old, new)
    rated, obstacle = comparable(Current(pd.DataFrame(), old), new, rows)
    prices = movement.price_changes(rated, rows, rate(new, rows), rows) if rated else None
    lines = [f"Against {against}:", *_differences(folder, run.manifest())]
    lines += movement.zone_moves(old, new)
    if prices:
        verdict = _verdict(prices, against, run.study.tariff)
    else:
        why = obstacle or "it prices none of these policies"
        verdict = STEADY(False, f"Whole prices could not be compared with {against}, as {why}.")
        prices = movement.territory_changes(areas)
    lines += [str(prices)] if prices else []
    return Changes(verdict, (*lines, *movement.largest_moves(areas)))


def _differences(folder: Path, manifest: dict[str, object]) -> list[str]:
    changed = differences(read_manifest(folder), manifest)
    if changed is None:
        return ["The settings and data behind it are not known."]
    more = [f"and {len(changed) - _LISTED:,} more differences"] if len(changed) > _LISTED else []
    return [*map(str, changed[:_LISTED]), *more] or ["The settings and the data are the same."]


def _verdict(prices: movement.PriceChanges, against: str, settings: TariffSettings) -> Verdict:
    share = prices.share_beyond(settings.warn_change)
    message = (
        f"Against {against}, {share:.1%} of the exposure moves by more than "
        f"{100 * settings.warn_change:g}% in {prices.measure}."
    )
    if share <= settings.warn_share:
        return STEADY(True, message)
    return STEADY(False, f"{message} {_REVIEW}")
