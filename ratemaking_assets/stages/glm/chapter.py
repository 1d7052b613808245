"""The chapter on the standardising GLMs: relativities, flags, and actual against expected."""

from collections.abc import Mapping
from statistics import NormalDist

import numpy as np
import pandas as pd

from ratemaking_assets.core.levels import MISSING
from ratemaking_assets.glm import GLM, CredibleGLM, Standardised
from ratemaking_assets.glm.design import BASE
from ratemaking_assets.glm.terms import Term
from ratemaking_assets.glm.trend import Trend
from ratemaking_assets.pipeline.step import Result, Run, Scope, step
from ratemaking_assets.report.blocks import Block, Chart, Heading, Section, Table, Text
from ratemaking_assets.report.cells import counted
from ratemaking_assets.report.labels import Labeller, labeller
from ratemaking_assets.stages.glm import charts as glm_charts
from ratemaking_assets.stages.glm.chapter_tests import factor_blocks, factor_findings
from ratemaking_assets.stages.glm.chapter_trend import trend_blocks, trend_finding
from ratemaking_assets.stages.glm.factor_tests import FactorTests
from ratemaking_assets.stages.wording import split_name

_TESTABLE = 5  # expected claims from which a level's count is near enough to normal
_POISSON = "Claim counts follow a Poisson GLM with a log link and exposure as offset"
_TWEEDIE = (
    "No claim is counted: losses per exposure follow a Tweedie GLM (power 1.5) with a log link, "
    "weighted by exposure, or by less where a large row's risks share their luck"
)
_CREDIBLE = (
    "Levels are shrunk towards their factor's average and bands towards their neighbours, by "
    "amounts estimated from the claims. Limits are 95% Bayesian intervals."
)


@step(
    stage="report",
    scope=Scope.STUDY,
    reads=["factors.labels"],
    final_only=["standardising_glm"],
    spare=["loss_trend", "factor_tests"],
)
def glm_section(
    run: Run,
    standardising_glm: Standardised,
    glm_one_way: Mapping[str, pd.DataFrame] | None = None,
    loss_trend: Trend | None = None,
    factor_tests: FactorTests | None = None,
) -> Result:
    """The report's chapter on the standardising GLMs."""
    label = labeller(run.study.factors.labels)
    return Result(chapter(standardising_glm, glm_one_way or {}, loss_trend, label, factor_tests))


def chapter(
    final: Standardised,
    tests: Mapping[str, pd.DataFrame],
    trend: Trend | None = None,
    label: Labeller = str,
    tested: FactorTests | None = None,
) -> Section:
    """The chapter, from the models fitted on all data and each test split's `glm_one_way` table."""
    models = {"Frequency" if final.has_counts else "Cost": final.frequency}
    if final.severity is not None:
        models["Severity"] = final.severity
    coefficients = final.frequency.coefficients()
    blocks: list[Block] = [
        Text(
            "These models know every rating factor but territory, so that an area is not charged "
            "for the drivers or risks that happen to be in it. They are fitted on all of the data. "
            "Their base values and relativities are indications, and differ from the tariff's: for "
            "that they are fitted again with any map, and the base takes in the large claims."
        ),
        Table("The fitted models.", _summary(models), {"Deviance explained": ".2%"}),
    ]
    steering = final.frequency.factors_.steering
    if steering.controls() or steering.current:
        towards = ", and are shrunk towards the current tariff" if steering.current else ""
        said = f"They obey the study's controls{towards}. A level that one holds has no limits."
        blocks.append(Text(said))
    findings = [
        f"The {name.lower()} GLM did not converge: do not rely on its relativities."
        for name, glm in models.items()
        if not glm.converged_
    ]
    if final.frequency.terms_:
        findings += _strongest(final.frequency, label)
        blocks += _relativities(models, coefficients, label)
    credible = isinstance(final.frequency, CredibleGLM)
    if credible and final.frequency.factors_.names:
        blocks += _credibility(final, models, label)
    if not final.frequency.factors_.names:
        findings.append("The study has no rating factors, so all policies of a year count alike.")
    if tests := {split: table for split, table in tests.items() if len(table)}:
        verdict, shown = _actual_against_expected(final.frequency, tests, label)
        findings.append(verdict)
        blocks += shown
    if tested:
        findings += factor_findings(tested, label)
        blocks += factor_blocks(tested, final.frequency.factors_.numeric, label)
    if trend:
        findings += trend_finding(trend)
        blocks += trend_blocks(trend)
    for name, glm in models.items():
        if glm.terms_:
            blocks += [
                Heading(f"{name} relativities in full"),
                _coefficient_table(name, glm, label),
            ]
    return Section(
        "Rating factors (GLM)",
        20,
        blocks,
        findings=findings,
        limits=[
            "The GLMs multiply one relativity per factor and have only the interactions that the "
            "study names or adopts. A factor that is missing from them but varies by place is read "
            "as territory."
        ],
        method=(_POISSON if final.has_counts else _TWEEDIE)
        + ("; average amounts follow a gamma GLM, weighted by claims" if final.severity else "")
        + ". Numeric factors are banded unless declared linear, and the calendar year is a "
        "control. " + (_CREDIBLE if credible else "Limits are 95% Wald intervals."),
    )


def _nouns(glm: GLM) -> tuple[str, str]:
    """What the first model predicts, and what that is called per unit of exposure."""
    return ("losses", "Loss cost") if glm.family == "tweedie" else ("claims", "Claim frequency")


def against_chance(one_way: pd.DataFrame, dispersion: float) -> pd.DataFrame:
    """The test rows of a `glm_one_way` table, with what chance allows each level's claims to be.

    `rebased` is the expected claims E scaled to the actual total, which takes out the year's
    level. `margin` is 1.96 √(φ E (1 − E / ΣE) (1 + E / T)), where T is the level's expected claims
    in training: the last term is the error of the fitted relativity. `outside` is missing where
    E is too small for that normal approximation. A table of losses has its own `variance` for φ E.
    """
    test = one_way[one_way["sample"] == "test"].copy()
    trained = one_way[one_way["sample"] == "training"].set_index(["factor", "level"])["expected"]
    known = trained.reindex(pd.MultiIndex.from_frame(test[["factor", "level"]])).to_numpy(float)
    totals = test.groupby("factor")[["actual", "expected"]].transform("sum")
    share = test["expected"] / totals["expected"]
    test["rebased"] = share * totals["actual"]
    estimation = 1 + np.nan_to_num(test["rebased"] / known)
    unit = test["variance"] / test["expected"] if "variance" in test else 1.0
    spread = unit if "variance" in test else max(dispersion, 1.0)
    variance = spread * test["rebased"] * (1 - share) * estimation
    test["margin"] = 1.96 * np.sqrt(variance.clip(lower=0))
    outside = (test["actual"] - test["rebased"]).abs() > test["margin"]
    testable = (test["rebased"] >= _TESTABLE * unit) & (share < 1)
    test["outside"] = outside.astype(float).where(testable)
    return test


def _summary(models: Mapping[str, GLM]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Model": name,
            "Family": glm.family.capitalize(),
            "Base value": f"{np.exp(glm.intercept_):{',.2f' if name == 'Severity' else ',.4f'}}",
            "Parameters": glm.rank_,
            "Deviance": glm.deviance_,
            "Deviance explained": 1 - glm.deviance_ / (glm.null_deviance_ or np.nan),
            "Dispersion": glm.dispersion_,
            "Converged": glm.converged_,
        }
        for name, glm in models.items()
    )


def _relativities(
    models: Mapping[str, GLM], coefficients: pd.DataFrame, label: Labeller
) -> list[Block]:
    blocks: list[Block] = [Heading("Relativities")]
    first = next(iter(models.values()))
    if sum(term.kind != "linear" for term in first.terms_) > 1:
        rate = _nouns(first)[1].lower()
        caption = f"How far each factor moves {rate}. A dot is a level, sized by exposure."
        labelled = coefficients.assign(factor=coefficients["factor"].map(label))
        blocks.append(Chart(caption, glm_charts.relativity_chart(labelled)))
    caption = "Indicated relativities to each model's base level, with 95% limits."
    blocks += [Chart(caption, png) for png in glm_charts.relativities(models, label)]
    for name, glm in models.items():
        flags = glm.coefficients()["flag"]
        for flag, count in flags[~flags.isin(["", BASE])].value_counts().items():
            text = f"{name}, {counted(count, 'level')} marked in the table below: {flag}."
            blocks.append(Text(text, warning=True))
    return blocks


def _credibility(final: Standardised, models: Mapping[str, GLM], label: Labeller) -> list[Block]:
    terms = [term for term in final.frequency.terms_ if term.kind != "year"]
    table = pd.DataFrame(
        {"Factor": [t.name for t in terms], "Levels": [len(t.labels) for t in terms]}
    )
    for name, glm in {**models, "Share paid": final.paid_share}.items():
        if isinstance(glm, CredibleGLM):
            table[name] = table["Factor"].map(glm.freedom_)
    table["Factor"] = table["Factor"].map(label)
    blocks: list[Block] = [
        Heading("Credibility"),
        Table(
            "The effective number of parameters that the claims support. At 0 a factor has no "
            "effect; at one less than its levels, each is rated on its own experience.",
            table,
            dict.fromkeys(table.columns[2:], ".1f"),
        ),
    ]
    if final.paid_share is not None:
        said = "Severity is the size of a paid claim times the share of claims that are paid."
        blocks.append(Text(f"Some claims have no amount. {said}"))
    if len(customers := final.weights.customers):
        blocks.append(
            Text(
                f"The luck of {counted(len(customers), 'large customer')} has a standard deviation "
                f"of {final.weights.luck**0.5:.0%}. {final.weights.customers_in_words()}. "
                "They are listed in final/customers.csv."
            )
        )
    return blocks


def _strongest(glm: GLM, label: Labeller) -> list[str]:
    """A sentence on the factor whose log relativities vary most over the exposure."""
    terms = [term for term in glm.terms_ if term.kind in ("categorical", "banded")]
    spreads = [
        np.average((t.effects - np.average(t.effects, weights=t.weights)) ** 2, weights=t.weights)
        for t in terms
    ]
    if not terms or not max(spreads):
        return []
    term = terms[int(np.argmax(spreads))]
    sizeable = np.flatnonzero(
        term.weights >= min(0.01 * term.weights.sum(), np.sort(term.weights)[-2])
    )
    low, high = sizeable[np.argsort(term.effects[sizeable], kind="stable")[[0, -1]]]
    pairs = len(sizeable) * (len(sizeable) - 1) / 2  # the widest of many gaps is large by chance
    overdispersion = 1.0 if glm.family == "tweedie" else max(glm.dispersion_, 1)
    error = np.hypot(term.errors[high], term.errors[low]) * np.sqrt(overdispersion)
    real = term.effects[high] - term.effects[low] > NormalDist().inv_cdf(1 - 0.025 / pairs) * error
    among = " among the factors with levels" if glm.factors_.linear else ""
    return [
        f"{_nouns(glm)[1]} varies most with “{label(term.name)}”{among}: other things equal, it is "
        f"{np.exp(term.effects[high] - term.effects[low]):.2f} times as high for "
        f"{_in_words(term, high)} as for {_in_words(term, low)}."
        + ("" if real else " With so few claims, that may be chance.")
    ]


def _in_words(term: Term, level: int) -> str:
    label = term.labels[level]
    if term.kind != "banded" or label == MISSING:
        return f"“{label}”"
    words = label.strip("(]").replace(", ", " and up to ").replace("≤", "up to").replace("> ", "")
    return f"values {words}" if label.startswith("≤") else f"values over {words}"


def _actual_against_expected(
    glm: GLM, tests: Mapping[str, pd.DataFrame], label: Labeller
) -> tuple[str, list[Block]]:
    judged = {split: against_chance(table, glm.dispersion_) for split, table in tests.items()}
    (outcome, rate), summary = _nouns(glm), []
    for split, test in judged.items():
        whole = test[test["factor"] == test["factor"].iloc[0]]
        summary.append(
            {
                "Test rows": split,
                f"Actual {outcome}": whole["actual"].sum(),
                f"Expected {outcome}": whole["expected"].sum(),
                "Actual / expected": whole["actual"].sum() / whole["expected"].sum(),
                "Levels tested": test["outside"].count(),
                "Outside the band": test["outside"].sum(),
            }
        )
    last = summary[-1]
    split = last["Test rows"]
    name = split_name(split)
    verdict = (
        f"On {name}, which the model had not seen, {outcome} were {last['Actual / expected']:.1%} "
        "of those expected."
    )
    if tested := last["Levels tested"]:
        verdict += (
            f" Apart from that overall level, {last['Outside the band']:.0f} of "
            f"{counted(tested, 'factor level')} fell outside their 95% band; chance alone would "
            f"give about {0.05 * tested:.0f}."
        )
    ordered = set(glm.factors_.numeric)
    caption = (
        f"{rate} by factor on {name}, and in training. The test's expected {outcome} are "
        "scaled to its actual total; their band is what chance allows (95%)."
    )
    formats = dict.fromkeys([f"Actual {outcome}", f"Expected {outcome}"], ",.0f")
    formats["Actual / expected"] = ".1%"
    pictures = glm_charts.one_ways(tests[split], judged[split], ordered, rate=rate, label=label)
    return verdict, [
        Heading("Actual against expected"),
        Text(
            "Here the model is fitted on the training rows alone. It follows those "
            "closely, so it is the test rows that show whether its shape holds. "
            "The figures behind the charts are in each split's one_way.csv."
        ),
        Table(
            f"{outcome.capitalize()} on the test rows, as recorded.", pd.DataFrame(summary), formats
        ),
        *(Chart(caption, png) for png in pictures),
    ]


def _coefficient_table(name: str, glm: GLM, label: Labeller) -> Table:
    levels = glm.coefficients().iloc[1:]
    controls = {*glm.factors_.controls, *(t.name for t in glm.terms_ if t.kind == "year")}
    factor = levels["factor"].map(lambda f: label(f) + (" (control)" if f in controls else ""))
    weight = "Claims" if name == "Severity" else "Exposure"
    estimated = levels["std_error"] > 0
    table = pd.DataFrame(
        {
            "Factor": factor,
            "Level": levels["level"],
            weight: levels["weight"],
            "Coefficient": levels["estimate"],
            "Std error": levels["std_error"].where(estimated),
            "Relativity": levels["relativity"],
            "Lower": levels["lower"].where(estimated),
            "Upper": levels["upper"].where(estimated),
            "Note": levels["flag"],
        }
    )
    formats = dict.fromkeys(["Relativity", "Lower", "Upper"], ".3f")
    formats |= {weight: ",.0f", "Coefficient": ".4f", "Std error": ".4f"}
    caption = f"The {name.lower()} GLM. A control standardises but is not charged."
    return Table(caption, table, formats, flagged=(~levels["flag"].isin(["", BASE])).tolist())
