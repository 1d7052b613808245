"""The report's chapter on the test rows."""

from collections.abc import Iterator, Mapping

import pandas as pd

from ratemaking_assets.pipeline.step import Result, Run, Scope, step
from ratemaking_assets.report import drawing
from ratemaking_assets.report.blocks import Block, Chart, Section, Text
from ratemaking_assets.stages.territory.chapter import table
from ratemaking_assets.stages.territory.charts import TARGETS, lift
from ratemaking_assets.territory.validation import BASELINE, FAMILY, MODELS, Evaluation

_TITLE, _ORDER = "The indication, tested", 35


@step(stage="report", scope=Scope.STUDY)
def validation_section(run: Run, evaluation: dict[str, Evaluation]) -> Result:
    """The report's chapter on how the GLM and territory do on the test rows."""
    return Result(section(evaluation))


def section(evaluations: Mapping[str, Evaluation]) -> Section:
    judged = {name: own for name, own in evaluations.items() if own.rows}
    if not judged:
        return Section(_TITLE, _ORDER, [Text("The test rows have nothing to judge a model by.")])
    name, latest = list(judged.items())[-1]
    rows = "the holdout" if name == "holdout" else f"test year {name}"
    finding, highlights = _finding(latest, rows)
    summary = pd.concat([own.summary.assign(split=split) for split, own in judged.items()])
    summary.loc[summary["model"] == BASELINE, ["difference", "lower", "upper"]] = float("nan")
    scaled = "" if latest.target == "frequency" else " Each model is scaled to the test total."
    blocks: list[Block] = [
        Text(
            f"{finding} No model here has seen the rows that it is judged on. These are the "
            "models behind the tariff, with the controls and without any constraint, so their "
            "figures are not the tariff's own."
        ),
        table(
            f"Mean {FAMILY[latest.target].capitalize()} deviance (lower is better), its paired "
            f"difference from the GLM without territory with 95% limits, and Gini.{scaled}",
            summary.assign(model=summary["model"].map(MODELS)).reset_index(drop=True),
            {
                "split": ("Split", ""),
                "model": ("Model", ""),
                "deviance": ("Deviance", ".5f"),
                "difference": ("Difference", "+.5f"),
                "lower": ("Lower", "+.5f"),
                "upper": ("Upper", "+.5f"),
                "gini": ("Gini", ".3f"),
                "actual_to_expected": ("A/E", ".3f"),
            },
        ),
        Chart(f"Lift on {rows}, in bands of equal exposure", lift(latest)),
        *_territory(latest, rows),
    ]
    return Section(_TITLE, _ORDER, blocks, findings=[finding], highlights=highlights)


def _finding(tested: Evaluation, rows: str) -> tuple[str, dict[str, str]]:
    summary = tested.summary.set_index("model")
    base = summary.loc[BASELINE]
    if pd.isna(base["gini"]):
        return f"There are no claims in {rows}, so no model can be ranked on it.", {}
    if "zones" not in summary.index:
        saved = 1 - base["deviance"] / summary.loc["constant", "deviance"]
        side = "below" if saved >= 0 else "above"
        return (
            f"On {rows}, the GLM's deviance is {abs(saved):.1%} {side}"
            f" a constant rate's, and its Gini is {base['gini']:.3f}."
        ), {"Gini on test rows": f"{base['gini']:.3f}"}
    zones = summary.loc["zones"]
    if zones["upper"] < 0:
        verdict = "better than no territory, by more than chance explains"
    elif zones["difference"] < 0:
        verdict = "better than no territory, but by no more than chance could explain"
    else:
        verdict = "no better than no territory"
    ginis = f"{base['gini']:.3f} to {zones['gini']:.3f}"
    finding = f"On {rows}, the indicated zones predict {TARGETS[tested.target]} {verdict}."
    return f"{finding} They take its Gini from {ginis}.", {"Gini, adding zones": ginis}


def _territory(tested: Evaluation, rows: str) -> Iterator[Block]:
    if tested.by_zone is None or tested.double_lift is None:
        return
    drawn, (left, right) = drawing.figure(1, 2)
    zones, double = tested.by_zone, tested.double_lift
    x = drawing.categories(left, zones["zone"])
    drawing.line(left, x, zones["observed"], label="Actual", joined=False)
    drawing.line(left, x, zones["relativity"], label="Relativity", series=1)
    drawing.ratio_axis(left)
    left.set(title="By zone", xlabel="Zone")
    left.legend()
    drawing.lift_chart(
        right,
        double["band"],
        {
            "Actual": double["actual_rate"],
            "With zones": double["expected_rate"],
            "Without territory": double["other_rate"],
        },
        xlabel="Band of the change that zones make",
        ylabel=TARGETS[tested.target].capitalize(),
    )
    right.set_title("Where the two models disagree")
    yield Chart(f"The zones on {rows}", drawing.png(drawn))
