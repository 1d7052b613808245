"""The parts of the chapter on territory about severity's map, events and drift."""

from collections.abc import Iterator

import pandas as pd

from ratemaking_assets.glm.weights import Weights
from ratemaking_assets.report.blocks import Block, Chart, Heading, Table, Text
from ratemaking_assets.stages.territory import charts
from ratemaking_assets.territory.smoothing import Smoothed


def departures(smoothed: Smoothed) -> Iterator[Block]:
    """How far each map leaves the current tariff, if it was smoothed towards that."""
    if not smoothed.anchored:
        return
    sentences = ["Each area starts from what the current tariff charges its zone."]
    for one_map in filter(None, (smoothed, smoothed.severity)):
        proof, measure = one_map.parameters["map"], one_map.residuals.target.replace("_", " ")
        sentences.append(
            f"On held-out claims, departing from that in {measure} saves a deviance of "
            f"{proof['held_out_gain']:z.1f}, so {proof['kept']:.0%} of the departure is charged."
        )
    yield Heading("Against the current tariff")
    yield Text(" ".join(sentences))


def two_maps(geography: pd.DataFrame, smoothed: Smoothed, areas: pd.DataFrame) -> Iterator[Block]:
    """The `areas`' two maps side by side, and how far the claims bear the second one out."""
    if smoothed.severity is None or smoothed.anchored:
        return
    proof = smoothed.severity.parameters["map"]
    low, high = areas["severity_relativity"].agg(["min", "max"])
    saved = (
        f"On held-out claims, a map of severity saves a deviance of {proof['held_out_gain']:.1f}"
    )
    yield Heading("Frequency and severity")
    if not proof["kept"]:
        yield Text(f"{saved}, which is no proof of one. Severity is the same in every area.")
        return
    extent = "in full" if proof["kept"] == 1 else f"at {proof['kept']:.0%} of its strength"
    yield Text(
        f"{saved}, so it is charged {extent}. It runs from {low:.2f} to {high:.2f}. An area's "
        "relativity is the product of the two maps, and the zones are cut on that."
    )
    if "latitude" in geography:
        yield Chart("The two maps, on one scale", charts.two_maps(geography, areas))


def weighed_down(weights: Weights) -> Iterator[Block]:
    """The events that are left out of the relativities, and the weight of older years."""
    if len(weights.events) or weights.half_life:
        yield Heading("Events and drift")
    if len(weights.events):
        by_event = weights.events.groupby(["event", "year"])
        table = by_event.sum(numeric_only=True).reset_index("year")
        table.insert(1, "areas", by_event["area"].size().to_numpy())
        table.columns = [name.replace("_", " ").capitalize() for name in table]
        yield Table(
            "Clusters of one year that are left out of the relativities. Their claims are in the "
            "base rates, so everyone pays for them alike. The areas are in final/events.csv.",
            table.astype({"Year": str}).reset_index(drop=True),
            dict.fromkeys(table.columns[1:], ",.0f"),
        )
    if weights.half_life:
        yield Text(
            f"In the maps, a year's weight has a half-life of {weights.half_life:g} year(s), so "
            "they follow where risk is now. The rating factors and base rates use all years alike."
        )
