"""The report's chapter on the GLM's challengers for claim frequency."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ratemaking_assets.frequency import PoissonBoosting, PoissonForest, PoissonTree
from ratemaking_assets.frequency.comparison import Comparison
from ratemaking_assets.frequency.explanation import Explanation
from ratemaking_assets.frequency.on_level import OnLevelModel
from ratemaking_assets.pipeline.step import Result, Run, Scope, step
from ratemaking_assets.report.blocks import Block, Bullets, Chart, Heading, Section, Table, Text
from ratemaking_assets.report.cells import counted
from ratemaking_assets.report.labels import Labeller, labeller, relabelled
from ratemaking_assets.stages.frequency import charts
from ratemaking_assets.stages.frequency.charts_tree import tree_chart
from ratemaking_assets.stages.frequency.comparison import Advice
from ratemaking_assets.stages.wording import listed

_NAMES = {**charts.MODELS, "constant": "One rate for all"}
_IN_PROSE = {"gam": "the GAM", "tree": "the tree", "forest": "the forest", "gbm": "boosting"}
_METHOD = (
    "A Poisson tree, a random forest and gradient boosting follow Tober, “Tree-based Machine "
    "Learning Models with Applications in Insurance Frequency Modelling” (2020). Each is tuned "
    "inside the training rows and balanced to their claims, then compared with the tariff's GLM "
    "and a GAM on the test rows. Interactions are ranked as in Friedman and Popescu, “Predictive "
    "learning via rule ensembles” (2008)."
)
_LIMITS = (
    "The frequency challengers judge the GLM; no rate in the tariff comes from them. They use the "
    "control factors too.",
    "Partial dependence averages over combinations of factors that may not occur together, and "
    "shows what a model does, not what causes claims.",
)


@step(stage="report", scope=Scope.STUDY, reads=["factors.labels"])
def frequency_section(
    run: Run,
    frequency_comparison: dict[str, Comparison],
    frequency_explanation: dict[str, Explanation],
    frequency_gap: dict[str, Advice],
    frequency_glm: dict[str, OnLevelModel[Any]],
    frequency_tree: dict[str, OnLevelModel[Any]],
    frequency_forest: dict[str, OnLevelModel[Any]],
    frequency_boosting: dict[str, OnLevelModel[Any]],
    frequency_nested_cv: pd.DataFrame | None = None,
) -> Result:
    """The report's chapter on the GLM's challengers."""
    latest = list(frequency_comparison)[-1]
    return Result(
        section(
            frequency_comparison,
            frequency_explanation[latest],
            frequency_gap[latest],
            tree=frequency_tree[latest].model,
            forest=frequency_forest[latest].model,
            boosting=frequency_boosting[latest].model,
            territory=frequency_glm[latest].territory is not None,
            nested=frequency_nested_cv,
            label=labeller(run.study.factors.labels),
        )
    )


def section(
    comparisons: Mapping[str, Comparison],
    explanation: Explanation,
    advice: Advice,
    *,
    tree: PoissonTree,
    forest: PoissonForest,
    boosting: PoissonBoosting,
    territory: bool,
    nested: pd.DataFrame | None = None,
    label: Labeller = str,
) -> Section:
    """The chapter. All but `comparisons` and `nested` is of the last split in `comparisons`."""
    split, comparison = list(comparisons.items())[-1]
    explanation = _for_readers(explanation, label)
    advice = replace(advice, table=relabelled(advice.table, label))
    rows = "the held-out policies" if split == "holdout" else split
    verdict, next_step = _verdict(comparison, rows), _next_step(advice, comparison)
    glm = "with each area's smoothed relativity" if territory else "which has no territory"
    place = ", with latitude and longitude" if "latitude" in tree.factors.names else ""
    blocks = [
        Text(
            f"The tariff's frequency GLM, {glm}, "
            f"meets four more flexible models of the same factors{place}. {verdict}"
        ),
        *_comparison(comparisons, rows),
        *_interactions(explanation, advice, next_step),
        Heading("What the models have learnt"),
        Bullets(_parameters(tree, forest, boosting)),
        *_learnt(explanation, tree, label),
        *(_nested(nested) if nested is not None and len(nested) else ()),
    ]
    findings = [verdict, next_step] if advice.line else [verdict]
    return Section("Frequency challengers", 60, blocks, findings, limits=_LIMITS, method=_METHOD)


def _for_readers(explanation: Explanation, label: Labeller) -> Explanation:
    return Explanation(
        importance=relabelled(explanation.importance, label),
        one_way=relabelled(explanation.one_way, label),
        pairs=relabelled(explanation.pairs, label),
        two_way=relabelled(explanation.two_way, label),
        numeric=tuple(map(label, explanation.numeric)),
    )


def _verdict(comparison: Comparison, rows: str) -> str:
    challengers = comparison.summary.set_index("model").loc[list(_IN_PROSE)]
    better = challengers[(challengers["upper"] < 0) & (challengers["difference"] < -1e-9)]
    if len(better):
        names = listed([_IN_PROSE[name] for name in better.sort_values("deviance").index])
        return f"On {rows}, {names} predicted claim counts better than the GLM, beyond chance."
    return f"On {rows}, no challenger predicted claim counts better than the GLM beyond chance."


def _next_step(advice: Advice, comparison: Comparison) -> str:
    chosen = advice.table[advice.table["recommended"]]
    if chosen.empty:
        return "Within the training rows, no missing interaction clearly improves the GLM."
    last, pairs = chosen.iloc[-1], ", ".join(chosen["first"] + " × " + chosen["second"])
    opening = f"The training rows support adding {pairs} to the GLM"
    if last["difference"] >= 0:
        return f"{opening}, but the test rows do not bear that out."
    chance = "" if last["upper"] < 0 else ", though the gain is within chance"
    if np.isnan(last["gap_closed"]):
        deviance = comparison.summary.set_index("model")["deviance"]
        explained = deviance["constant"] - deviance["glm"]
        if explained <= -last["difference"]:
            return f"{opening}; it then does better on the test rows{chance}."
        more = -last["difference"] / explained
        return f"{opening}; it then explains {more:.1%} more on the test rows{chance}."
    share = "all" if last["gap_closed"] >= 1 else f"{last['gap_closed']:.0%}"
    return f"{opening}; on the test rows that closes {share} of its gap to boosting{chance}."


def _interval(lower: pd.Series, upper: pd.Series, spec: str) -> list[str | None]:
    limits = zip(lower, upper, strict=True)
    return [f"{a:{spec}} to {b:{spec}}" if np.isfinite(a) else None for a, b in limits]


def _comparison(comparisons: Mapping[str, Comparison], rows: str) -> Iterator[Block]:
    comparison = list(comparisons.values())[-1]
    summary = comparison.summary
    table = {
        "Model": summary["model"].map(_NAMES),
        "Deviance": summary["deviance"],
        "Less the GLM's": summary["difference"],
        "95% interval": _interval(summary["lower"], summary["upper"], "+z.5f"),
        "Gini": summary["gini"],
        "Actual / expected": summary["actual_over_expected"],
        "Slope": summary["slope"],
    }
    formats = {"Deviance": ".5f", "Less the GLM's": "+.5f", "Gini": ".3f", "Slope": ".2f"}
    yield Table(
        f"The models on {rows}. Lower deviance and higher Gini are better. A slope under 1 means "
        "that a model spreads its rates too widely, and over 1 too narrowly.",
        pd.DataFrame(table),
        formats | {"Actual / expected": ".3f"},
    )
    yield Chart(
        "The challengers against the GLM, with 95% intervals.", charts.difference_chart(comparison)
    )
    pairs = comparison.differences[comparison.differences["model"] != "constant"]
    pairs = pairs[pairs["other"] != "glm"]
    table = {
        "Model": pairs["model"].map(_NAMES),
        "Against": pairs["other"].map(_NAMES),
        "Difference": pairs["difference"],
        "95% interval": _interval(pairs["lower"], pairs["upper"], "+z.5f"),
    }
    caption = "The challengers against each other. Below zero, the first is better."
    yield Table(caption, pd.DataFrame(table), {"Difference": "+.5f"})
    if len(comparisons) > 1:
        by_split = {k: c.summary.set_index("model")["deviance"] for k, c in comparisons.items()}
        years = pd.DataFrame(by_split).rename(index=_NAMES).reset_index(names="Model")
        yield Table("Deviance in every test year.", years, dict.fromkeys(by_split, ".5f"))
    yield Chart(
        "Test rows in ten bands of each model's predictions. A steeper lift tells risks apart "
        "better; a calibrated model stays near 1.",
        charts.lift_chart(comparison),
    )
    yield Chart(
        "Double lift. At either end the two models disagree most, and the better one is nearer to "
        "the actual frequency.",
        charts.double_lift_chart(comparison),
    )


def _interactions(explanation: Explanation, advice: Advice, next_step: str) -> Iterator[Block]:
    yield Heading("Interactions that the GLM is missing")
    ranked = explanation.pairs[explanation.pairs["strength"] > 0].head(10)
    if ranked.empty:
        yield Text("Boosting found no interaction between factors.")
    else:
        table = {
            "Pair": ranked["first"] + " × " + ranked["second"],
            "Strength": ranked["strength"],
            "Friedman's H": ranked["h"],
        }
        yield Table(
            "Boosting's strongest interactions. Strength is the typical change in a rate from the "
            "interaction; H is that as a share of the pair's whole effect.",
            pd.DataFrame(table),
            {"Strength": ".1%", "Friedman's H": ".2f"},
        )
    if len(tried := advice.table):
        table = {
            "Added in turn": tried["first"] + " × " + tried["second"],
            "Recommended": tried["recommended"],
            "Test deviance": tried["deviance"],
            "Less the GLM's": tried["difference"],
            "95% interval": _interval(tried["lower"], tried["upper"], "+z.5f"),
            "Gap to boosting closed": tried["gap_closed"],
        }
        if no_gap := tried["gap_closed"].isna().all():
            del table["Gap to boosting closed"]
        yield Table(
            "The GLM refitted with each pair and those above it. A pair is recommended on the "
            "training rows alone, by cross-validation."
            + (
                " Boosting is no better than the GLM, so there is no gap to close."
                if no_gap
                else ""
            ),
            pd.DataFrame(table),
            {"Test deviance": ".5f", "Less the GLM's": "+.5f", "Gap to boosting closed": ".0%"},
        )
        yield Text(next_step)
    elif len(ranked):
        yield Text(
            "None was tried in the GLM. That takes two rating factors, neither of them a control, "
            "that it does not pair already."
        )
    if advice.line:
        yield Text("To give the GLM and the tariff these tables, put this under [factors]:")
        yield Bullets([advice.line])
    if len(explanation.two_way):
        yield Chart(
            "Boosting's frequency over two factors at a time. The area of a dot is the exposure "
            "behind its cell, and a cell with none is blank.",
            charts.surface_chart(explanation.two_way),
        )


def _parameters(tree: PoissonTree, forest: PoissonForest, boosting: PoissonBoosting) -> list[str]:
    pruned, bagged, boosted = tree.parameters_, forest.parameters_, boosting.parameters_
    factors = len(forest.factors.names)
    candidates = (
        "every factor at each split, which is bagging"
        if bagged["candidates"] >= factors
        else f"{bagged['candidates']} of the {factors} factors at each split"
    )
    if bagged["candidates"] < factors and len(forest.tuning_):
        tried = forest.tuning_.groupby("candidates")["deviance"].min()
        if factors in tried:
            candidates += (
                f" (validation deviance {tried[int(bagged['candidates'])]:.4f}, against "
                f"{tried[factors]:.4f} for bagging)"
            )
    return [
        f"Tree: {counted(pruned['leaves'], 'leaf', 'leaves')}, pruned at cp = {pruned['cp']:g}.",
        f"Forest: {counted(bagged['trees'], 'tree')}, trying {candidates}.",
        f"Boosting: {counted(boosted['trees'], 'tree')} of {counted(boosted['depth'], 'split')}, "
        f"with shrinkage {boosted['shrinkage']:g}.",
    ]


def _learnt(explanation: Explanation, tree: PoissonTree, label: Labeller) -> Iterator[Block]:
    some = len(explanation.importance) > charts.MOST_FACTORS
    shown = f" The {charts.MOST_FACTORS} that matter most to boosting are shown." if some else ""
    if len(explanation.importance):
        yield Chart(
            "Importance: each factor's share of the fall in training deviance. It flatters "
            f"factors with many values.{shown}",
            charts.importance_chart(explanation.importance),
        )
    if len(explanation.one_way):
        yield Chart(
            "Partial dependence: the portfolio's frequency if every policy had the one value. "
            f"Where the bars show little exposure, a curve is mostly guesswork.{shown}",
            charts.dependence_chart(explanation),
        )
    if tree.parameters_["leaves"] > 1:
        yield Chart(
            "The tree's main splits, read from the left. An end with several leaves is split "
            "further; frequency_tree.csv has every node.",
            tree_chart(tree.nodes(label)),
        )


def _nested(nested: pd.DataFrame) -> Iterator[Block]:
    headers = {
        "tree_cp": ("Tree: cp", ".2g"),
        "forest_trees": ("Forest: trees", ",d"),
        "forest_candidates": ("Forest: candidates", "d"),
        "gbm_trees": ("Boosting: trees", ",d"),
        "gbm_depth": ("Boosting: depth", "d"),
        "tree_deviance": ("Tree deviance", ".5f"),
        "forest_deviance": ("Forest deviance", ".5f"),
        "gbm_deviance": ("Boosting deviance", ".5f"),
    }
    table = nested[list(headers)].astype(float).set_axis(nested["fold"].astype(str))
    table.loc["Mean"] = table.filter(like="_deviance").mean()
    yield Heading("Nested cross-validation")
    yield Table(
        "On all the data: the parameters that the inner folds chose, and the deviance on the outer "
        "fold that they did not see.",
        table.set_axis([name for name, _ in headers.values()], axis=1).reset_index(names="Fold"),
        dict(headers.values()),
    )
    yield Chart("The three tree models in each outer fold.", charts.nested_chart(nested))
