"""The report's last two chapters: the checks, and the method with its limits."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from ratemaking_assets.pipeline.builder import COMPLETED
from ratemaking_assets.report.blocks import Block, Bullets, Heading, Section, Table, Text
from ratemaking_assets.report.cells import counted

CHECK_COLUMNS = ["peril", "step", "partition", "check", "passed", "message"]
WARNING_COLUMNS = ["peril", "step", "partition", "stage", "message"]
_MOST_FAILURES = 6
_LONGEST_SETTING = 300
GENERAL_LIMIT = (
    "All results describe the past experience that was supplied. Whether a factor or an area may "
    "lawfully and fairly be rated on is for the insurer to judge."
)


def status(
    checks: pd.DataFrame, warnings: pd.DataFrame, *, brief: bool = False
) -> tuple[str, list[str]]:
    """For the first page: a sentence on the checks, and a line for each that failed.

    Where the caveats give the details, be `brief`: only a step that broke then has its message.
    """
    failed = checks[~checks["passed"].astype(bool)]
    if checks.empty:
        sentence = "No check ran."
    elif failed.empty:
        sentence = (
            "The one check passed." if len(checks) == 1 else f"All {len(checks)} checks passed."
        )
    else:
        sentence = f"{len(failed)} of {counted(len(checks), 'check')} did not pass."
    if brief:
        return _in_brief(sentence, failed)
    if count := len(warnings.drop_duplicates(["peril", "step", "message"])):
        sentence += f" The chapter on checks lists {counted(count, 'warning')}."
    failures = [
        f"{named_check(row.check, row.peril, row.partition)}: {row.message}"
        for row in failed.head(_MOST_FAILURES).itertuples()
    ]
    if len(failed) > _MOST_FAILURES:
        failures.append(f"And {len(failed) - _MOST_FAILURES} more.")
    return sentence, failures


def _in_brief(sentence: str, failed: pd.DataFrame) -> tuple[str, list[str]]:
    broke = failed["check"] == COMPLETED
    lines = failed.loc[broke, "message"].head(_MOST_FAILURES).tolist()
    if names := [f"“{_words(check)}”" for check in failed.loc[~broke, "check"].unique()]:
        lines.append(f"Not met, as the caveats explain: {', '.join(names)}.")
    return sentence, lines


def named_check(check: str, peril: str, partitions: str) -> str:
    """
    >>> named_check("glm_converged", "theft", "2025"), named_check("glm_converged", "", "all")
    ('GLM converged (theft, 2025)', 'GLM converged')
    """
    where = ", ".join(filter(None, [peril, "" if partitions == "all" else partitions]))
    return _words(check) + (f" ({where})" if where else "")


def checks_chapter(
    checks: pd.DataFrame, warnings: pd.DataFrame, left_out: Sequence[str]
) -> Section:
    """`checks` has `CHECK_COLUMNS`, `warnings` has `WARNING_COLUMNS`; both go by partition."""
    blocks: list[Block] = [
        Text(
            "Each step checks its own result for every year or split. A check that guards the "
            "arithmetic withholds that result when it fails, and all that rests on it. The others "
            "ask whether a model is any good, and leave the decision to the reader."
        ),
    ]
    rows = []
    for (step, check, passed), runs in checks.groupby(["step", "check", "passed"], sort=False):
        result = "Passed" if passed else "Not passed"
        for shown in [runs] if passed else [runs.iloc[[at]] for at in range(len(runs))]:
            where, detail = _where(shown), shown["message"].iloc[-1]
            rows.append((result, _words(check), _words(step), where, detail))
    table = pd.DataFrame(rows, columns=["Result", "Check", "Step", "Year or split", "Detail"])
    table = table.sort_values("Result", kind="stable")
    caption = (
        "Every check. A line for several years, splits or perils gives the detail of the last one."
    )
    blocks.append(Table(caption, table, flagged=(table["Result"] != "Passed").tolist()))
    if len(warnings):
        grouped = warnings.groupby(["step", "message"], sort=False)
        listed = [(_words(step), _where(runs), text) for (step, text), runs in grouped]
        table = pd.DataFrame(listed, columns=["Step", "Year or split", "Warning"])
        blocks += [Heading("Warnings"), Table("What the steps assumed, changed or doubted.", table)]
    if left_out:
        blocks += [Heading("What this data could not support"), Bullets(left_out)]
    return Section("Checks", 100, blocks)


def method_chapter(
    sections: Sequence[Section], manifest: Mapping[str, Any], chosen: Mapping[str, Any]
) -> Section:
    """The chapters' methods and limits, and what it takes to reproduce the results.

    `chosen` is the part of the manifest's study that differs from the defaults.
    """
    # Every peril has the same chapters, which need explaining once.
    distinct = {(section.title, section.method): section for section in sections}
    ordered = sorted(distinct.values(), key=lambda section: section.order)
    blocks: list[Block] = []
    if explained := [section for section in ordered if section.method]:
        methods = Bullets([s.method for s in explained], [s.title for s in explained])
        blocks += [Heading("Method"), methods]
    limited = [section for section in ordered if section.limits]
    limits = [*(" ".join(section.limits) for section in limited), GENERAL_LIMIT]
    blocks += [Heading("Limits"), Bullets(limits, [*(s.title for s in limited), "In general"])]
    files = [(file["key"], file["path"], file["sha256"][:16]) for file in manifest["inputs"]]
    settings = pd.DataFrame(_settings(chosen, manifest["study"]), columns=["Key", "Value"])
    versions = ", ".join(f"{name} {version}" for name, version in manifest["versions"].items())
    blocks += [
        Heading("Reproducing the results"),
        Text(
            f"The same files, settings, versions and seed ({manifest['seed']}) give the same "
            "tables. The file manifest.json has the whole hashes and every setting."
        ),
        Table("Input files.", pd.DataFrame(files, columns=["Key", "File", "SHA-256 starts with"])),
        Table("Settings that differ from the defaults.", settings),
        Text(f"Versions: {versions}."),
    ]
    return Section("Method and limits", 110, blocks)


def _words(name: str) -> str:
    """
    >>> _words("glm_converged"), _words("f_hat_explains")
    ('GLM converged', 'F-hat explains')
    """
    words = name.replace("f_hat", "f-hat").split("_")
    text = " ".join(word.upper() if word in ("glm", "gam", "gbm") else word for word in words)
    return text[:1].upper() + text[1:]


def _where(runs: pd.DataFrame) -> str:
    perils = ", ".join(filter(None, runs["peril"].unique()))
    return partitions_of(runs["partition"]) + (f" ({perils})" if perils else "")


def partitions_of(keys: pd.Series) -> str:
    """Years and splits in few words."""
    names = [key for key in dict.fromkeys(keys) if key]
    years = [int(name) for name in names if name.isdigit()]
    if len(years) == len(names) > 2 and years == list(range(years[0], years[-1] + 1)):
        return f"{years[0]}–{years[-1]}"
    return ", ".join(names) or "all"


def _settings(
    chosen: Mapping[str, Any], resolved: Mapping[str, Any], prefix: str = ""
) -> Iterator[tuple[str, str]]:
    """The keys of `chosen`, with the values of `resolved`, whose paths name no one's machine."""
    for key, value in chosen.items():
        if key not in resolved or (not prefix and key == "report"):
            continue
        if isinstance(value, Mapping) and not prefix:
            yield from _settings(value, resolved[key], f"{key}.")
        else:
            text = json.dumps(resolved[key], ensure_ascii=False, default=str)
            cut = len(text) > _LONGEST_SETTING
            yield f"{prefix}{key}", f"{text[:_LONGEST_SETTING]}…" if cut else text
