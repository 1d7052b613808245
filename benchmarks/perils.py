"""Three perils: `python benchmarks/perils.py [accuracy] [speed]`.

`accuracy` sets their total cost against a simulated truth, with their own zones and shared ones.
`speed` times the demo with perils beside a study of its liability alone, as whole processes.
"""

import re
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from common import ratemaking, show
from cost import charged, error, mgcv_cost
from cost_books import Trouble, draw_book

from ratemaking_assets import territory
from ratemaking_assets.columns import of_peril
from ratemaking_assets.examples.demo import prepare_demo
from ratemaking_assets.glm import standardise
from ratemaking_assets.stages.glm.losses import adjust_losses
from ratemaking_assets.study.model import LossesSettings
from ratemaking_assets.tariff import build_tariff
from ratemaking_assets.tariff.rating import rate
from ratemaking_assets.territory.cutting import Zoning
from ratemaking_assets.territory.peril_maps import PerilMaps
from ratemaking_assets.territory.shared import cost_of_sharing, share_zones

# Who holds each further peril, its frequency and average claim, and how it follows the towns.
PERILS = {"theft": (["full"], 0.02, 6000, 0.5), "glass": (["fire", "full"], 0.09, 600, -0.4)}


def books(seed=0):
    """A book for each peril, on the policies and quotes that hold its cover."""
    liability, rng = draw_book(Trouble(), seed), np.random.default_rng(seed)
    size = np.log(liability.policies["area"].value_counts(sort=False).to_numpy() + 5)
    urban, found = (size - size.mean()) / size.std(), {"liability": liability}
    for name, (covers, frequency, average, slope) in PERILS.items():
        by_area = frequency * np.exp(slope * urban)
        rows, quotes = (x[x["cover"].isin(covers)] for x in (liability.policies, liability.quotes))
        count = rng.poisson(rows["exposure"] * by_area[rows["area"].cat.codes])
        owner = np.repeat(np.arange(len(rows)), count)
        amount = average * rng.gamma(1.5, 1 / 1.5, len(owner))
        paid = np.bincount(owner, amount, len(rows))
        rows = rows.assign(claim_count=count, costed_claims=count, claim_amount=paid)
        found[name] = replace(
            liability,
            policies=rows.reset_index(drop=True),
            claims=rows.iloc[owner].assign(claim_amount=amount, costed_claims=1),
            quotes=quotes.assign(true_cost=average * by_area[quotes["area"].cat.codes]),
        )
    return found


class Peril:
    """One peril's default models, up to its smoothed map."""

    def __init__(self, book):
        areas = book.areas.drop(columns="true")
        self.graph = territory.adjacency(areas)
        self.rows, _ = adjust_losses(book.policies, book.claims, LossesSettings(), book.factors)
        self.glm = territory.fit_jointly(self.rows, standardise(self.rows, book.factors), areas)
        residuals = territory.area_residuals(self.rows, self.glm, areas=areas, target="auto")
        self.smoothed = territory.smooth(areas, residuals, graph=self.graph)

    def tariff(self, zones):
        refitted = territory.refit(self.rows, self.glm, zones, self.graph)
        return build_tariff(self.rows, refitted, areas=zones.areas, zones=zones.zones)


def peril_maps(perils, costs):
    policies = perils["liability"].rows[["area", "exposure", "cover"]].copy()
    for name in perils:
        held = policies["cover"].isin(PERILS[name][0]) if name in PERILS else True
        policies[of_peril("exposure", name)] = policies["exposure"] * held
    smoothed = {name: peril.smoothed.areas.set_index("area") for name, peril in perils.items()}
    relativities = pd.DataFrame({name: areas["relativity"] for name, areas in smoothed.items()})
    return PerilMaps.of(relativities, policies, costs)


def accuracy():
    drawn = books()
    perils = {name: Peril(book) for name, book in drawn.items()}

    def summed(cost_of):
        parts = [pd.Series(cost_of(n, book.quotes), book.quotes.index) for n, book in drawn.items()]
        return pd.concat(parts, axis=1).sum(axis=1).to_numpy()

    true = summed(lambda _, quotes: quotes["true_cost"])
    own = {
        name: peril.tariff(territory.draw_zones(peril.smoothed, banding="optimal"))
        for name, peril in perils.items()
    }
    by_zone = error(summed(lambda name, quotes: charged(own[name], quotes)), true)
    show("Error of the total, each peril in its own 20 zones", by_zone, digits=3)

    def without_territory(name, rows):
        return own[name].base_rate("cost", "area") * rate(own[name], rows).factors["cost"]

    flat = error(summed(without_territory), true)
    by_area = error(summed(lambda name, rows: rate(own[name], rows).expected("cost", "area")), true)
    show("Without territory", flat, digits=3)
    show("By area", by_area, digits=3)

    maps = peril_maps(perils, {name: tariff.balance["cost"] for name, tariff in own.items()})
    zoning = Zoning(maps.exposure, "optimal", None, 0.0)
    for count in (10, 20):
        shared = share_zones(maps, zoning, zones=count)
        tariffs = {
            name: peril.tariff(shared.rated(peril.smoothed)) for name, peril in perils.items()
        }
        zoned = error(summed(lambda name, rows, of=tariffs: charged(of[name], rows)), true)
        show(f"In {count} shared zones", zoned, digits=3)
        kept = (flat**2 - zoned**2) / (flat**2 - by_area**2)
        show("  their share of the areas' gain in squared error", kept, at_least=0.93, digits=3)
        show("  and in its root", (flat - zoned) / (flat - by_area), digits=3)
        for row in cost_of_sharing(maps, zoning, shared.zone).itertuples():
            show(f"  as the report tells it: {row.peril}", row.kept_shared, digits=3)

    peer = {name: mgcv_cost(book) for name, book in drawn.items()}
    if all(cost is not None for cost in peer.values()):
        # mgcv is fitted to capped claims, so each peril is given the level that the tariff has.
        levels = {name: charged(own[name], book.quotes).sum() for name, book in drawn.items()}
        theirs = error(summed(lambda n, _: peer[n] * levels[n] / peer[n].sum()), true)
        show("Own zones' error over mgcv's by peril", by_zone / theirs, at_most=1.05, digits=3)


def liability_alone(study: Path) -> Path:
    """Beside the demo's `study`, one without perils that rates its largest."""
    text = study.read_text(encoding="utf-8")
    text = re.sub(r"\[perils\.liability\].*(?=\[factors\])", "", text, flags=re.DOTALL)
    for old, new in (
        ('peril = "peril"', 'where = { peril = ["liability"] }'),
        ('area = "postcode"', 'area = "postcode"\npremium = "premium_liability"'),
        ("shared_zones = true", ""),
    ):
        assert old in text, old
        text = text.replace(old, new)
    alone = study.with_name("liability.toml")
    alone.write_text(text, encoding="utf-8")
    return alone


def speed():
    with tempfile.TemporaryDirectory() as scratch:
        three = prepare_demo(Path(scratch), perils=True)
        studies = (liability_alone(three), three)
        for extent, only in (("to a tariff", ("--only", "tariff")), ("every stage", ())):
            one_takes, three_take = (
                ratemaking("run", study, *only, "--out", Path(scratch, extent, study.stem))[0]
                for study in studies
            )
            show(f"Baseline: one peril, {extent}", one_takes, unit="s")
            show(f"Three perils, {extent}", three_take, unit="s")
            show("  over one", three_take / one_takes, unit="x", at_most=2.5)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, speed)}
    for name in sys.argv[1:] or parts:
        parts[name]()
