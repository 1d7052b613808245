"""Scoring a million rows as a whole process, beside pandas joins on the same CSV tables."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import process, ratemaking, show, timed

ROWS, AREAS = 1_000_000, 36_500


def by_joins(folder: Path, file: Path, out: Path) -> None:
    """The baseline: what a user might write, with no fallbacks, notes or checks."""
    rows = pd.read_parquet(file)
    base = pd.read_csv(folder / "base.csv", index_col="by").loc["zone"]
    areas = pd.read_csv(folder / "areas.csv", dtype={"area": str}, index_col="area")
    territory = rows["area"].astype(str).map(areas["zone_relativity"]) * rows["exposure"]
    claims, cost = base["frequency"] * territory, base["cost"] * territory
    for factor in json.loads((folder / "tariff.json").read_text(encoding="utf-8"))["factors"]:
        table, values = pd.read_csv(folder / factor["file"]), rows[factor["name"]]
        if "up_to" in table:
            at = np.searchsorted(table["up_to"].dropna(), values)
        else:
            at = pd.Index(table["level"]).get_indexer(values)
        claims *= table["frequency"].to_numpy()[at]
        cost *= table["cost"].to_numpy()[at]
    rows.assign(expected_claims=claims, expected_cost=cost).to_parquet(out)


def main() -> None:
    from ratemaking_assets.examples import simulate
    from ratemaking_assets.glm import standardise
    from ratemaking_assets.tariff import Constraints, build_tariff, save_tariff
    from ratemaking_assets.tariff.adjoining import adjoining
    from ratemaking_assets.territory import adjacency

    book = simulate(areas=AREAS, regions=100, policies=ROWS)
    areas = pd.DataFrame(book.areas[["area", "region", "latitude", "longitude"]])
    areas = areas.merge(book.truth[["area", "relativity"]])
    areas["zone"] = pd.qcut(areas["relativity"], 20, labels=False) + 1
    territory = {"areas": areas, "zones": areas.groupby("zone")["relativity"].mean().reset_index()}
    glm, pairs = standardise(book.policies, book.factors), adjoining(areas, adjacency(areas))
    tariff, seconds = timed(lambda: build_tariff(book.policies, glm, **territory))
    show(f"Building a tariff of {AREAS:,} areas on {ROWS:,} rows", seconds, unit="s")
    limits = {"constraints": Constraints(max_step=0.05, rounding=0.001), "pairs": pairs}
    _, seconds = timed(lambda: build_tariff(book.policies, glm, **territory, **limits))
    show("  with steps of at most 5%, and rounding", seconds, unit="s")

    with tempfile.TemporaryDirectory() as scratch:
        folder, file = Path(scratch, "tariff"), Path(scratch, "policies.parquet")
        save_tariff(tariff, folder)
        quotes = book.policies[["id", "exposure", "area", *book.factors.names]]
        quotes.astype(dict.fromkeys(["area", *book.factors.categorical], "str")).to_parquet(file)
        for suffix in ("parquet", "csv"):
            seconds, _ = ratemaking("score", folder, file, "--out", Path(scratch, f"out.{suffix}"))
            show(f"Scoring {ROWS:,} rows from Parquet to {suffix}", seconds, unit="s", at_most=5)
        seconds, _ = process(sys.executable, __file__, folder, file, Path(scratch, "peer.parquet"))
        show("  baseline: pandas joins, to parquet", seconds, unit="s")
        columns = ["expected_claims", "expected_cost"]
        ours, peer = (pd.read_parquet(f"{scratch}/{n}.parquet")[columns] for n in ("out", "peer"))
    gap = float((ours / peer - 1).abs().max(axis=None))
    show("Largest relative difference from the baseline", gap, at_most=1e-9)
    totals = book.policies[["claim_count", "claim_amount"]].sum().to_numpy()
    off = float((ours.sum() / totals - 1).abs().max())
    show("Relative difference of the totals from the balance target", off, at_most=1e-9)


if __name__ == "__main__":
    by_joins(*map(Path, sys.argv[1:])) if sys.argv[1:] else main()
