"""Reading and cleaning: a million rows of CSV in three dialects, and ten million of Parquet."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from common import DATA, process, read_rda, show, timed

from ratemaking_assets.inputs import clean, draft_study, read_inputs
from ratemaking_assets.study import load_study

AREAS = 36_500
STUDY = """
[policies]
path = "{path}"
id = "policy"
year = "year"
exposure = "exposure"
area = "postcode"
claim_count = "claims"
claim_amount = "amount"

[factors]
categorical = ["cover", "fuel", "use"]
numeric = ["age", "bonus", "power"]

[areas]
path = "areas.csv"
id = "postcode"
latitude = "lat"
longitude = "lon"
"""
CODES = pa.array([f"{code:05}" for code in range(1000, 1000 + AREAS)])


def book(rows: int, year: int) -> pa.Table:
    rng = np.random.default_rng(year)
    claims = rng.poisson(0.1, rows)
    levels = {"cover": ["TPL", "Partial", "Full"], "fuel": ["diesel", "petrol"], "use": ["é", "b"]}
    return pa.table(
        {
            "policy": pa.array(rng.permutation(rows) + 10**8).cast(pa.string()),
            "year": np.full(rows, year),
            "exposure": rng.uniform(0.01, 1, rows).round(6),
            "postcode": CODES.take(rng.integers(0, AREAS, rows)),
            "claims": claims,
            "amount": (claims * rng.gamma(1, 1500, rows)).round(2),
            **{n: pa.array(v).take(rng.integers(0, len(v), rows)) for n, v in levels.items()},
            **{name: rng.integers(18, 90, rows) for name in ("age", "bonus", "power", "unused")},
        }
    )


def study_of(folder: Path, path: str) -> Path:
    (folder / "study.toml").write_text(STUDY.format(path=path), encoding="utf-8")
    return folder / "study.toml"


def csv_dialects(folder: Path) -> None:
    table = book(1_000_000, 2020)
    pyarrow.csv.write_csv(
        table, folder / "plain.csv", pyarrow.csv.WriteOptions(quoting_style="none")
    )
    plain = (folder / "plain.csv").read_text(encoding="utf-8")
    european = plain.replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    (folder / "european.csv").write_bytes(f"Motor book\r\n\r\n{european}".encode("cp1252"))
    (folder / "unicode.csv").write_bytes(plain.replace(",", "\t").encode("utf-16"))
    for name, about, options in (
        ("plain.csv", "UTF-8 and commas", {}),
        (
            "european.csv",
            "cp1252, decimal commas, a title",
            {"sep": ";", "decimal": ",", "encoding": "cp1252", "skiprows": 2},
        ),
        ("unicode.csv", "UTF-16 and tabs", {"sep": "\t", "encoding": "utf-16"}),
    ):
        study = load_study(study_of(folder, name))
        inputs, seconds = timed(lambda study=study: read_inputs(study))
        assert np.array_equal(inputs.policies["claim_amount"], table["amount"])
        show(f"A million rows read, matched and checked: {about}", seconds, unit="s", at_most=3)
        _, seconds = timed(lambda name=name, options=options: pd.read_csv(folder / name, **options))
        show("  pandas.read_csv alone, told the dialect", seconds, unit="s")


def read_and_clean(path: str) -> None:
    """Run in a process of its own, so that its peak memory is its own."""
    study = load_study(path)
    inputs = read_inputs(study)
    rows = 0
    for year, policies in inputs.policies.groupby("year"):
        claims = inputs.claims[inputs.claims["year"] == year]
        rows += len(clean(policies, claims, inputs.areas, study).policies)
    assert rows == 10_000_000


def ten_million(folder: Path) -> None:
    (folder / "years").mkdir()
    for year in range(2016, 2021):
        pyarrow.parquet.write_table(book(2_000_000, year), folder / "years" / f"{year}.parquet")
    seconds, peak = process(sys.executable, __file__, study_of(folder, "years"))
    show("Ten million Parquet rows read and cleaned, whole process", seconds, unit="s", at_most=50)
    show("  peak memory", peak, unit="GB", at_most=3)
    peer = f"import pandas; pandas.read_parquet({str(folder / 'years')!r})"
    seconds, peak = process(sys.executable, "-c", peer)
    show("  pandas.read_parquet alone", seconds, unit="s")
    show("  its peak memory", peak, unit="GB")


def public_data(folder: Path) -> None:
    if not DATA.is_dir():
        print("  (no public data: its figures are left out)")
        return
    for file, areas in (
        ("belgium/beMTPL97.rda", "belgium/npc96_region_Project1.shp"),
        ("france_2015/pg15training.rda", None),
        ("france_2017/pg17trainpol.rda", "france_2017/laposte_hexasmal.csv"),
        ("wisconsin/CLAIMLEVEL.csv", None),
        ("sweden/motorins.csv", None),
    ):
        draft = draft_study(DATA / file, areas and DATA / areas, folder=folder)
        (folder / "study.toml").write_text(draft, encoding="utf-8")
        show(f"{file}: lines left to fill in after init", draft.count("# TODO"), at_most=3)
        _, seconds = timed(lambda: read_inputs(load_study(folder / "study.toml")))
        show("  the draft's data read", seconds, unit="s")
        if file.endswith(".rda"):
            show("  rdata.read_rda alone", timed(lambda file=file: read_rda(file))[1], unit="s")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, rng = Path(name), np.random.default_rng(0)
        places = {"lat": rng.uniform(43, 50, AREAS), "lon": rng.uniform(-1, 7, AREAS)}
        pyarrow.csv.write_csv(pa.table({"postcode": CODES, **places}), folder / "areas.csv")
        csv_dialects(folder)
        ten_million(folder)
        public_data(folder)


if __name__ == "__main__":
    read_and_clean(sys.argv[1]) if sys.argv[1:] else main()
