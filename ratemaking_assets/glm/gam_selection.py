"""Forward and backward selection of a GAM's terms by BIC."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations

import pandas as pd

from ratemaking_assets.glm.gam_fit import Block, Fit, Response

Trail = list[tuple[str, str, str, float]]


def select_terms(
    response: Response,
    blocks: Mapping[str, Block],
    *,
    kept: Sequence[str],
    continuous: Sequence[str],
    interaction: Callable[[tuple[str, str]], Block],
) -> tuple[list[Block], pd.DataFrame]:
    """The chosen blocks, and the trail of the search.

    One search starts from the `kept` terms and one from all; each adds or drops a term at a time
    while that lowers BIC, and the better end wins. Then pairs of the chosen `continuous` terms
    are tried, and the best is added while that lowers BIC.
    """
    trail: Trail = []
    fits: dict[frozenset[str], Fit] = {}

    def fit(names: frozenset[str], start: Fit | None) -> Fit:
        if names not in fits:
            fits[names] = response.fit([b for n, b in blocks.items() if n in names], start=start)
        return fits[names]

    def search(direction: str, names: frozenset[str]) -> frozenset[str]:
        current = fit(names, None)
        trail.append((direction, "start", "", _score(current, response)))
        while True:
            free = [name for name in blocks if name not in kept]
            onward = [name for name in free if (name in names) == (direction == "backward")]
            # Steps against the search's direction are tried only when none with it helps.
            for moves in (onward, [name for name in free if name not in onward]):
                scores = {name: _score(fit(names ^ {name}, current), response) for name in moves}
                best = min(scores, key=scores.__getitem__, default=None)
                if best is not None and scores[best] < _score(current, response) - 1e-6:
                    trail.append(
                        (direction, "drop" if best in names else "add", best, scores[best])
                    )
                    names ^= {best}
                    current = fits[names]
                    break
            else:
                return names

    ends = [search("forward", frozenset(kept)), search("backward", frozenset(blocks))]
    names = min(ends, key=lambda end: _score(fits[end], response))
    chosen, current = [block for name, block in blocks.items() if name in names], fits[names]

    pairs = combinations([name for name in continuous if name in names], 2)
    candidates = [interaction(pair) for pair in pairs if not _is_kept(pair, kept)]
    while candidates:
        tried = {block: response.fit([*chosen, block], start=current) for block in candidates}
        winner = min(candidates, key=lambda block: _score(tried[block], response))
        if _score(tried[winner], response) >= _score(current, response) - 1e-6:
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
