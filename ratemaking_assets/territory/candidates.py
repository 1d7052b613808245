"""Fitting each candidate smoother on the folds, blending them, and choosing one.

Each fold is smoothed without its own claims, but the few parameters are fitted once, on all folds.
In the blend, a smoother that is z standard errors behind the best weighs exp(-z²/2).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Bools, Floats, Ints
from ratemaking_assets.territory.credibility import CredibilitySmoother
from ratemaking_assets.territory.experience import Experience, Fold, Surface, divide
from ratemaking_assets.territory.off_map import complete, modelled
from ratemaking_assets.territory.priors import recalibrate
from ratemaking_assets.territory.regional import RegionalSmoother
from ratemaking_assets.territory.residuals import Residuals


class Smoother(Protocol):
    """What `smooth` asks of a smoother."""

    parameters_: dict[str, float]

    def fit(
        self, areas: pd.DataFrame, experience: Experience, folds: Sequence[Fold] = ()
    ) -> Self: ...

    def predict(self, experience: Experience, *, intervals: bool = True) -> Surface: ...

    def response(self, experience: Experience, sources: Ints) -> Floats: ...


@dataclass(frozen=True)
class Candidate:
    """One smoother's maps."""

    folds: list[Floats]  # log relativities without each tuning fold, and last with all
    unscaled: Floats  # the last of these as the smoother gave it
    variance: Floats
    parameters: dict[str, float]
    response: Floats  # the slope of the last log relativities in the A / E of each area's sources


def fit_candidate(
    areas: pd.DataFrame,
    residuals: Residuals,
    priors: list[Floats],
    alongside: pd.DataFrame,
    mapped: Bools,
    sources: Ints | None,
    model: Smoother,
) -> Candidate:
    """Fit `model` around the `priors`, and map each fold's training part and then the whole."""
    placed = modelled(areas)
    folds = [
        Fold(fold.train.given(prior), fold.held_out.given(prior))
        for fold, prior in zip(residuals.tuning, priors, strict=False)
    ]
    whole = residuals.experience.given(priors[-1])
    model.fit(areas[placed], whole.take(placed), [fold.take(placed) for fold in folds])
    # An area without coordinates is rated as if none had any, so all of its region's claims count.
    regional = None if placed.all() else RegionalSmoother().fit(areas, whole, folds)

    surfaces = []
    for train in (*(fold.train for fold in folds), whole):
        surface = model.predict(train.take(placed), intervals=train is whole)
        surface = complete(areas, train, surface, mapped)
        if regional:
            surface = surface.where(placed, regional.predict(train, intervals=train is whole))
        surfaces.append(surface)
    effects = [surface.effect for surface in surfaces]
    parameters = dict(model.parameters_)
    response = np.empty((len(areas), 0))
    if sources is not None:
        response = _response(areas, whole, model, regional, mapped, sources)
        response *= np.exp(-priors[-1])[sources]  # the model's A / E is against the prior
    # A likelihood takes a storm for lasting risk; only other years can show that it was not.
    unproven = isinstance(model, CredibilitySmoother) or residuals.by_year
    if unproven or alongside.shape[1]:
        scores = alongside.to_numpy(float)
        betas = recalibrate(folds, effects[:-1], scores, slope_sd=0.5 if unproven else 0.25)
        effects = [b[0] * e + scores @ b[1:] for b, e in zip(betas, effects, strict=True)]
        response *= betas[-1][0]
        parameters |= dict(zip(["slope", *alongside.columns], map(float, betas[-1]), strict=True))
    trains = [*(fold.train for fold in residuals.tuning), residuals.experience]
    balanced = [e + p - t.level(e + p) for e, p, t in zip(effects, priors, trains, strict=True)]
    unscaled = surfaces[-1].effect + priors[-1]
    return Candidate(balanced, unscaled, surfaces[-1].variance, parameters, response)


def _response(
    areas: pd.DataFrame,
    whole: Experience,
    model: Smoother,
    regional: RegionalSmoother | None,
    mapped: Bools,
    sources: Ints,
) -> Floats:
    """The `response` of the `model`, and off the map that of the `regional` one to own claims."""
    placed = modelled(areas)
    response = np.zeros(sources.shape)
    response[placed] = model.response(whole.take(placed), (placed.cumsum() - 1)[sources[placed]])
    response[:, 1:][sources[:, 1:] == sources[:, :1]] = 0.0  # an area is not its own neighbour
    response[~mapped] = 0.0
    if regional:
        response[~placed, :1] = regional.response(whole, sources[:, :1])[~placed]
    return response


def _gain(candidate: Candidate, folds: Sequence[Fold]) -> float:
    return float(sum(f.held_out.gain(candidate.folds[k]).sum() for k, f in enumerate(folds)))


def _standard_error(first: Candidate, second: Candidate, residuals: Residuals) -> float:
    """Of the difference in gain: the held-out claims' noise times the gap in log relativity."""
    folds = residuals.tuning
    gaps = (
        (first.folds[k] - second.folds[k]) ** 2 @ f.held_out.information
        for k, f in enumerate(folds)
    )
    error = 2 * float(np.sqrt(sum(gaps)))
    if not residuals.weather:
        return error
    by_fold = [
        (f.held_out.gain(first.folds[k]) - f.held_out.gain(second.folds[k])).sum()
        for k, f in enumerate(folds)
    ]
    return max(error, float(np.std(by_fold, ddof=1) * np.sqrt(len(folds))))


def blend(candidates: Mapping[str, Candidate], residuals: Residuals) -> Candidate:
    """The mean log relativity, a smoother z standard errors behind the best weighing exp(-z²/2)."""
    members, folds = list(candidates.values()), residuals.tuning
    gains = np.array([_gain(member, folds) for member in members])
    errors = np.array([_standard_error(m, members[gains.argmax()], residuals) for m in members])
    weights = np.exp(-(divide(gains.max() - gains, errors) ** 2) / 2)
    weights /= weights.sum()
    means = np.average([member.folds for member in members], axis=0, weights=weights)
    trains = [*(fold.train for fold in folds), residuals.experience]
    balanced = [mean - train.level(mean) for mean, train in zip(means, trains, strict=True)]
    variance = np.average([member.variance for member in members], axis=0, weights=weights)
    shares = {name: round(float(w), 6) for name, w in zip(candidates, weights, strict=True)}
    response = np.tensordot(weights, [member.response for member in members], axes=1)
    return Candidate(balanced, balanced[-1], variance, shares, response)


def compare_candidates(
    candidates: Mapping[str, Candidate], residuals: Residuals, wanted: str
) -> pd.DataFrame:
    """Held-out gains. The blend stands unless another beats it by over one standard error."""
    reference = candidates.get("blend") or next(iter(candidates.values()))
    rows = [
        (name, _gain(candidate, residuals.tuning), _standard_error(candidate, reference, residuals))
        for name, candidate in candidates.items()
    ]
    table = pd.DataFrame(rows, columns=["smoother", "gain", "standard_error"])
    if wanted == "auto":
        wanted = table["smoother"][(table["gain"] - table["standard_error"])[::-1].idxmax()]
    return table.assign(chosen=table["smoother"] == wanted)
