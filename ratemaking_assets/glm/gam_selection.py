"""Forward and backward selection of a GAM's terms by BIC."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations

import pandas as pd

from ratemaking_assets.glm.gam_fit import Block, Fit, Response

_GAIN = 1e-4  # of BIC, below which a step is rounding error

# For each term, the position of its form: 0 for absent, then from the simplest to the richest.
_State = tuple[int, ...]


def select_terms(
    response: Response,
    forms: Mapping[str, Sequence[Block]],
    *,
    kept: Sequence[str],
    continuous: Sequence[str],
    interaction: Callable[[tuple[str, str]], Block],
) -> tuple[list[Block], pd.DataFrame]:
    """The chosen blocks, and the trail of the search.

    A term is absent or in one of its `forms`, the simplest first: a line, then a smooth. One search
    starts from the `kept` terms and one from the richest model; each changes a term at a time
    while that lowers BIC, and the better end wins. Then pairs of the chosen `continuous` terms
    are tried, and the best is added while that lowers BIC.
    """
    names = list(forms)
    least = tuple(int(name in kept) for name in names)
    most = tuple(len(forms[name]) for name in names)
    trail: list[tuple[str, str, str, float]] = []
    scores: dict[_State, float] = {}

    def blocks(state: _State) -> list[Block]:
        return [forms[name][form - 1] for name, form in zip(names, state, strict=True) if form]

    def search(direction: str, state: _State) -> _State:
        current = response.fit(blocks(state))
        scores[state] = _score(current, response)
        trail.append((direction, "start", "", current.bic))
        while True:
            moves = [
                ((form > state[i]) == (direction == "forward"), i, form)
                for i in range(len(names))
                for form in range(least[i], most[i] + 1)
                if form != state[i]
            ]
            # Steps against the search's direction are tried only when none with it helps.
            for onward in (True, False):
                near = {(*state[:i], f, *state[i + 1 :]): i for o, i, f in moves if o == onward}
                for other in near:
                    if other not in scores:
                        scores[other] = _score(response.fit(blocks(other), start=current), response)
                best = min(near, key=scores.__getitem__, default=state)
                if scores[best] < scores[state] - _GAIN:
                    break
            else:
                return state
            i = near[best]
            action = "add" if not state[i] else "enrich" if best[i] > state[i] else "simplify"
            if not state[i] and best[i] == 1 < most[i]:
                action = "add as linear"
            state, current = best, response.fit(blocks(best), start=current)
            trail.append((direction, action if best[i] else "drop", names[i], current.bic))

    ends = [search("forward", least), search("backward", most)]
    chosen = blocks(min(ends, key=scores.__getitem__))
    current, names = response.fit(chosen), [block.name for block in chosen]

    pairs = combinations([name for name in continuous if name in names], 2)
    candidates = [interaction(pair) for pair in pairs if not _is_kept(pair, kept)]
    while candidates:
        tried = {block: response.fit([*chosen, block], start=current) for block in candidates}
        winner = min(candidates, key=lambda block: _score(tried[block], response))
        if _score(tried[winner], response) >= _score(current, response) - _GAIN:
            trail += [("interactions", "reject", b.name, tried[b].bic) for b in candidates]
            break
        chosen.append(winner)
        candidates.remove(winner)
        current = tried[winner]
        trail.append(("interactions", "add", winner.name, current.bic))
    return chosen, pd.DataFrame(trail, columns=["search", "action", "term", "bic"])


def _is_kept(pair: tuple[str, str], kept: Sequence[str]) -> bool:
    return " × ".join(pair) in kept or " × ".join(pair[::-1]) in kept


def _score(fit: Fit, response: Response) -> float:
    """BIC, which falls without limit as a model with a free dispersion nears saturation.

    Such a model is therefore ranked behind all others, by its size.
    """
    edf = float(fit.solution.edf.sum())
    saturated = response.scale is None and edf > max(response.rows / 3, 1.5)
    return 1e12 + edf if saturated else fit.bic
