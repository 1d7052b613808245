"""The committee's pages. They speak of the published tariff, and call all else indicated."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ratemaking_assets.pipeline.step import Chains, Result, Run, Scope, step
from ratemaking_assets.stages.premium.experience import DoubleLift
from ratemaking_assets.stages.premium.steps import Priced
from ratemaking_assets.stages.report import (
    lead_impact,
    lead_map,
    lead_rates,
    lead_validation,
    lead_zones,
)
from ratemaking_assets.stages.report.proposal import Lead, Proposal
from ratemaking_assets.stages.tariff.challengers import Challenge
from ratemaking_assets.stages.tariff.judging import CostReview
from ratemaking_assets.stages.tariff.steps import Published
from ratemaking_assets.tariff.build import balance_book
from ratemaking_assets.tariff.placing import match_areas
from ratemaking_assets.territory.validation import Evaluation


@step(
    stage="report",
    scope=Scope.STUDY,
    chains=Chains.TOTAL,
    reads=["tariff.balance_years", "factors.controls", "factors.labels"],
    final_only=["rating_policies"],
    spare=["loss_ratios", "premium_double_lift", "evaluation", "tariff_cost", "cost_challengers"],
)
def lead_section(
    run: Run,
    tariff: Published,
    rating_policies: pd.DataFrame,
    premium_rates: Priced | None = None,
    loss_ratios: pd.DataFrame | None = None,
    premium_double_lift: Mapping[str, DoubleLift | None] | None = None,
    evaluation: Mapping[str, Evaluation] | None = None,
    tariff_cost: Mapping[str, CostReview | None] | None = None,
    cost_challengers: Mapping[str, Challenge | None] | None = None,
) -> Result:
    """The report's first pages: the decision, zones, rate tables, impact and validation."""
    book = balance_book(rating_policies, run.study.tariff.balance_years)
    proposal = Proposal(tariff.tariff)
    proposal = replace(proposal, experience=_experience(proposal, book))
    labels = run.study.factors.labels
    controls = [labels.get(name, name) for name in run.study.factors.controls]
    split = next(reversed(list(tariff.accuracy)), "")
    sections = [
        lead_zones.chapter(proposal),
        lead_rates.chapter(proposal, controls=controls),
        lead_impact.chapter(proposal, tariff.impact, premium_rates, loss_ratios),
        lead_validation.chapter(
            proposal,
            tariff.accuracy,
            perils={name: own.accuracy for name, own in tariff.perils.items()},
            indication=(evaluation or {}).get(split),
            charged=(premium_double_lift or {}).get(split),
            review=(tariff_cost or {}).get(split),
            challenge=(cost_challengers or {}).get(split),
        ),
    ]
    decision = _decision(proposal, premium_rates)
    present = [section for section in sections if section]
    return Result(Lead(decision, present, lead_map.notes(tariff), labels))


def _experience(proposal: Proposal, book: pd.DataFrame) -> pd.DataFrame:
    """The claims and losses of `book` in each of the tariff's areas."""
    tariff = proposal.tariff
    if tariff.territory is None:
        return pd.DataFrame()
    codes = tariff.territory.areas["area"]
    at = match_areas(codes, book, grid=tariff.territory.grid)
    rows = {"Claims": book["claim_count"]} if tariff.has_counts else {}
    if tariff.has_cost:
        rows[proposal.in_currency("Uncapped losses")] = book["claim_amount"] + book.get(
            "excess_amount", 0.0
        )
    sums = {
        name: np.bincount(at, values.to_numpy(float), len(codes)) for name, values in rows.items()
    }
    return pd.DataFrame(sums, index=codes)


def _decision(proposal: Proposal, priced: Priced | None) -> str:
    tariff = proposal.tariff
    day = tariff.effective
    said = "Proposed: to adopt this tariff" + (f" from {day.day} {day:%B %Y}" if day else "")
    if priced and priced.indication:
        return f"{said}, with an overall change of premium of {priced.indication.selected:+.1%}."
    if priced:
        return f"{said}, which gives each policy's premium."
    if tariff.has_cost:
        return f"{said}. It gives the expected cost of claims, before expenses and profit."
    return f"{said}. It gives the expected number of claims, as the study has no amounts."
