"""Scoring a file: what `ratemaking score` does."""

import csv
import io
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd
import pyarrow as pa

from ratemaking_assets import files
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.study.data import Dialect
from ratemaking_assets.tariff.layout import read_policies
from ratemaking_assets.tariff.model import Basis, Tariff
from ratemaking_assets.tariff.scoring import cap_warnings, scored
from ratemaking_assets.tariff.storage import load_tariff

_SUFFIXES = (".csv", ".parquet", ".xlsx")
_ROWS_AT_ONCE = 50_000
_PLAIN_NUMBER = r"-?(0|[1-9]\d{0,14})(\.\d+)?"


@dataclass(frozen=True)
class Summary:
    """What was scored. `notes` counts the rows by note; a row can have several."""

    out: Path
    by: str
    rows: int
    expected_claims: float | None
    expected_cost: float | None
    noted_rows: int
    notes: dict[str, int]
    warnings: tuple[str, ...]
    new_premium: float | None = None
    capped_rows: int = 0
    cost_by_peril: dict[str, float] = field(default_factory=dict)

    def __str__(self) -> str:
        cost = "" if self.expected_cost is None else f", costing {self.expected_cost:,.2f}"
        rows = f"{self.rows:,} row{'' if self.rows == 1 else 's'}"
        expected = f"an expected cost of {self.expected_cost or 0:,.2f}"
        if self.expected_claims is not None:
            expected = f"{self.expected_claims:,.4f} expected claims{cost}"
        lines = [f"Scored {rows} by {self.by}: {expected}."]
        if parts := [f"{name} {cost:,.2f}" for name, cost in self.cost_by_peril.items()]:
            lines.append(f"Cost by peril: {'; '.join(parts)}")
        if self.new_premium is not None:
            capped = f"; rows that a cap holds: {self.capped_rows:,}" if self.capped_rows else ""
            lines.append(f"New premium: {self.new_premium:,.2f}{capped}")
        lines.append(f"Rows with a note: {self.noted_rows:,}")
        lines += [f"{count:>11,}  {note}" for note, count in self.notes.items()]
        return "\n".join([*lines, *self.warnings, f"Written to {self.out}"])


def score_file(
    folder: Path | str,
    file: Path | str,
    out: Path | str,
    *,
    by: Basis = "zone",
    exposure: str | float | None = None,
    dialect: Dialect | None = None,
    explain: bool = False,
) -> Summary:
    """Write the rows of `file` with their scores to `out`, in the format of its suffix."""
    file, out = Path(file), Path(out)
    if out.suffix.lower() not in _SUFFIXES:
        remedy = f"End its name in {' or '.join(_SUFFIXES)}."
        raise InputError(Problem("scores cannot be written in this format.", remedy, str(out)))
    if out.resolve() == file.resolve() or _is_among_the_tables(out, Path(folder)):
        message = "the scores would go over the policies, or into the tariff's own folder."
        raise InputError(Problem(message, "Name another file.", str(out)))
    tariff = load_tariff(folder)
    read = read_policies(tariff, file, exposure=exposure, dialect=dialect)
    assert read.original is not None
    try:
        result = scored(tariff, read.values, read.original, by=by, explain=explain)
    except InputError as error:
        raise InputError(*(replace(p, file=p.file or str(file)) for p in error.problems)) from None
    try:
        _write(result.table, out, tariff)
    except OSError as error:
        message = f"cannot be written: {error.strerror or error}."
        raise InputError(Problem(message, file=str(out))) from None
    table = result.table
    kept = [f"The file's own column {old!r} is now {new!r}." for old, new in result.renamed.items()]
    summary = Summary(
        out=out,
        by=by,
        rows=len(table),
        expected_claims=float(table["expected_claims"].sum()) if tariff.has_counts else None,
        expected_cost=float(table["expected_cost"].sum()) if tariff.has_cost else None,
        noted_rows=int((table["note"] != "").sum()),
        notes=result.notes,
        warnings=(*map(str, read.notices), *kept, *cap_warnings(tariff, read.values, "file")),
        cost_by_peril={
            name: float(table[f"expected_cost_{name}"].sum())
            for name, own in tariff.perils.items()
            if own.has_cost
        },
    )
    if tariff.premium is None:
        return summary
    held = (table["new_premium"] - table["uncapped_premium"]).abs() > 0
    return replace(
        summary, new_premium=float(table["new_premium"].sum()), capped_rows=int(held.sum())
    )


def _is_among_the_tables(out: Path, folder: Path) -> bool:
    out, folder = out.resolve(), folder.resolve()
    return out.parent == folder or out.is_relative_to(folder / "perils")


def _write(table: pd.DataFrame, out: Path, tariff: Tariff) -> None:
    with files.atomic(out) as partial:
        if out.suffix.lower() == ".parquet":
            table.to_parquet(partial, index=False)
        elif out.suffix.lower() == ".csv":
            _write_csv(files.protected(table), partial)
        else:
            _write_sheet(table, partial, tariff)


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    """Through Arrow, which is far faster than pandas. Text is quoted only if some needs it."""
    from pyarrow import csv as arrow_csv

    def text_of(rows: pa.RecordBatch, quoting: str = "none") -> pa.Buffer:
        sink = pa.BufferOutputStream()
        options = arrow_csv.WriteOptions(include_header=False, quoting_style=quoting)
        try:
            arrow_csv.write_csv(rows, sink, options)
        except pa.ArrowInvalid:
            if quoting == "needed":
                raise
            return text_of(rows, "needed")
        return sink.getvalue()

    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(table.columns)
    batches = pa.Table.from_pandas(table, preserve_index=False).to_batches(_ROWS_AT_ONCE)
    with path.open("wb") as file, ThreadPoolExecutor(pa.cpu_count()) as threads:
        file.write(header.getvalue().encode())
        file.writelines(threads.map(text_of, batches))


def _write_sheet(table: pd.DataFrame, path: Path, tariff: Tariff) -> None:
    from ratemaking_assets.tariff.sheets import workbook

    codes = {tariff.layout.area, tariff.layout.region}
    for name in table.select_dtypes("str").columns.difference(list(codes - {None})):
        filled = table[name].mask(table[name] == "")  # a text file's numbers arrive as text
        if filled.notna().any() and filled.dropna().str.fullmatch(_PLAIN_NUMBER).all():
            table = table.assign(**{name: filled.astype(float)})
    with workbook(path) as book:
        money = dict.fromkeys(["expected_cost", "uncapped_premium", "new_premium"], "#,##0.00")
        money |= {f"expected_cost_{name}": "#,##0.00" for name in tariff.perils}
        claims = ["expected_claims", *(f"expected_claims_{name}" for name in tariff.perils)]
        book.table("Scores", table, dict.fromkeys(claims, "0.00000") | money)
