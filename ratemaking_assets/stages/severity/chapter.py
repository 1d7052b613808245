"""The report's chapter on severity."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from ratemaking_assets.glm.design import BASE
from ratemaking_assets.pipeline.step import Result, Run, Scope, step
from ratemaking_assets.report.blocks import Block, Chart, Heading, MapLayer, Section, Table, Text
from ratemaking_assets.report.labels import Labeller, labeller, relabelled
from ratemaking_assets.severity.comparison import Comparison
from ratemaking_assets.severity.distributions import Distributions
from ratemaking_assets.severity.effects import Effects
from ratemaking_assets.severity.profiles import Profiles
from ratemaking_assets.severity.tuning import Tuning
from ratemaking_assets.stages.severity import charts
from ratemaking_assets.stages.severity.charts import FAMILIES, NAMES, SAMPLES
from ratemaking_assets.stages.wording import split_name

_TITLE, _ORDER = "Severity challengers", 70
_METHOD = (
    "Severity follows Staudt and Wagner, “Assessing the Performance of Random Forests for Modeling "
    "Claim Severity in Collision Car Insurance”. A GAM on the logarithm of the amount is selected "
    "by BIC, its effects are cut into the bands of a GLM, and random forests are tuned by "
    "cross-validation. Logarithms return to amounts by Duan's smearing, with out-of-bag residuals "
    "for the forest, and by band of prediction where the residuals depend on it."
)
_LIMITS = (
    "The severity models are compared on amounts as recorded, without cap or development, and do "
    "not enter the tariff. A few very large claims can decide the comparison.",
    "An effect on log S describes the typical claim. Its effect on the mean cost can differ, even "
    "in sign: compare the gamma GLM's relativities before pricing from it.",
    "Severity intervals take the chosen terms, bands and forest shapes as given, and so understate "
    "the uncertainty.",
)
_MOST_LEVELS = 60


@dataclass(frozen=True)
class SeverityResults:
    """The results of one test split."""

    distributions: Distributions | None
    effects: Effects
    tunings: Mapping[str, Tuning]
    comparison: Comparison
    profiles: Profiles


@step(stage="report", scope=Scope.STUDY, reads=["factors.labels"])
def severity_section(
    run: Run,
    severity_distributions: Mapping[str, Distributions | None],
    severity_effects: Mapping[str, Effects | None],
    severity_tuning: Mapping[str, Mapping[str, Tuning] | None],
    severity_predictions: Mapping[str, Comparison | None],
    severity_profiles: Mapping[str, Profiles | None],
    geography: pd.DataFrame | None = None,
) -> Result:
    """The report's chapter on severity."""
    splits, label = {}, labeller(run.study.factors.labels)
    for split, comparison in severity_predictions.items():
        effects, tunings = severity_effects[split], severity_tuning[split]
        if comparison and effects and tunings and (profiles := severity_profiles[split]):
            fits = severity_distributions[split]
            effects, profiles = _for_readers(effects, profiles, label)
            splits[split] = SeverityResults(fits, effects, tunings, comparison, profiles)
    return Result(severity_chapter(splits, geography))


def _for_readers(effects: Effects, profiles: Profiles, label: Labeller) -> tuple[Effects, Profiles]:
    """Both, with each factor under its label."""
    effects = replace(
        effects,
        terms=relabelled(effects.terms, label),
        dropped=tuple(map(label, effects.dropped)),
        selection=relabelled(effects.selection, label),
        curves=relabelled(effects.curves, label),
        banding=replace(effects.banding, trail=relabelled(effects.banding.trail, label)),
        coefficients=relabelled(effects.coefficients, label),
    )
    risks = {
        name: {label(factor): value for factor, value in risk.items()}
        for name, risk in profiles.risks.items()
    }
    numeric, curves = tuple(map(label, profiles.numeric)), relabelled(profiles.curves, label)
    return effects, replace(profiles, risks=risks, numeric=numeric, curves=curves)


def severity_chapter(splits: Mapping[str, SeverityResults], areas: pd.DataFrame | None) -> Section:
    """The latest split in full, and the test figures of all."""
    if not splits:
        return Section(_TITLE, _ORDER, [Text("There are too few claims to model.", warning=True)])
    split, latest = list(splits.items())[-1]
    where = split_name(split)
    findings = _findings(latest.comparison, where)
    blocks = [
        Text(
            "Five models predict the mean cost S of a claim. They are fitted on training claims "
            f"and judged on {where}. A row that holds several claims counts as their average, "
            "weighted by their number."
        ),
        *_comparison(latest.comparison, where),
        *_history(splits),
        *_distributions(latest.distributions),
        *_regressions(latest.effects, areas),
        *_forests(latest.tunings),
        *_smearing(latest.comparison),
        *_profiles(latest.profiles, areas),
    ]
    by_area = latest.profiles.by_area.set_index("area")
    layers = [
        MapLayer(f"Severity: {NAMES[name]}", by_area[name], format=",.0f", printed=False)
        for name in ("gam", "forest")
        if by_area[name].nunique() > 1
    ]
    return Section(_TITLE, _ORDER, blocks, findings, layers, _LIMITS, method=_METHOD)


def _findings(comparison: Comparison, where: str) -> list[str]:
    if comparison.differences.empty:
        return []
    best = comparison.differences.sort_values("difference", kind="stable").iloc[0]
    scores = comparison.scores("test")
    if not best["upper"] < 0:
        return [f"In {where}, no model predicts the cost of a claim clearly better than the mean."]
    gain = -best["difference"] / scores.loc["constant", "gamma_deviance"]
    error, name = scores.loc[best["model"], "re"], NAMES[best["model"]]
    name = name if name.isupper() else name[0].lower() + name[1:]
    return [
        f"In {where} the {name} predicted the cost of a claim best: "
        f"its deviance is {gain:.1%} below a constant's, and its total {abs(error):.1%} "
        f"{'below' if error > 0 else 'above'} the actual one."
    ]


def _table(
    caption: str, data: pd.DataFrame, columns: Mapping[str, tuple[str, str]], **options: list[bool]
) -> Table:
    """`columns` gives the header and the format of each column that is shown."""
    names = {"model": NAMES, "sample": SAMPLES, "distribution": FAMILIES}
    shown = data[list(columns)].copy()
    for column in names.keys() & columns.keys():
        shown[column] = shown[column].map(names[column])
    shown.columns = [header for header, _ in columns.values()]
    return Table(caption, shown, {head: spec for head, spec in columns.values() if spec}, **options)


def _comparison(comparison: Comparison, where: str) -> Iterator[Block]:
    yield Heading("How the models compare")
    yield Text(
        "RE is the share of the actual total that a model falls short by. RMSE, MAE and deviance "
        "are errors by claim. ICC is lower for a model that ranks claims better, and ABC is near "
        "zero if its predictions spread as far as the actual costs do. On the training claims the "
        "forests predict out of bag."
    )
    measures = comparison.measures.sort_values("sample", kind="stable")
    amounts = measures[measures["scale"] == "amount"]
    keys = {"sample": ("Sample", ""), "model": ("Model", "")}
    money = ",.0f" if amounts["mae"].min() >= 100 else ",.3f"
    yield _table(
        "Errors on the scale of amounts. Marked rows miss the total by over 5%.",
        amounts,
        keys
        | {"re": ("RE", "+.1%"), "rmse": ("RMSE", money), "mae": ("MAE", money)}
        | {"abc": ("ABC", "+.4f"), "icc": ("ICC", ".4f")}
        | {"gamma_deviance": ("Gamma deviance", ".4f")},
        flagged=(amounts["re"].abs() > 0.05).tolist(),
    )
    yield _table(
        "Errors on the scale of log S, for the models fitted on it.",
        measures[measures["scale"] == "log"],
        keys
        | {"re": ("RE", "+.2%"), "rmse": ("RMSE", ".4f"), "mae": ("MAE", ".4f")}
        | {"abc": ("ABC", "+.5f"), "icc": ("ICC", ".4f")},
    )
    tested = not comparison.differences.empty
    if tested:
        caption = f"Deviance on {where} with 95% intervals. Left of zero is better than a constant."
        yield Chart(caption, charts.gain_chart(comparison))
    caption = "The spread of each model's predictions, with the median and quartiles."
    yield Chart(caption, charts.violin_chart(comparison))
    yield Chart(
        "Shares of actual cost (concentration) and of predicted cost (Lorenz) on "
        f"{where if tested else 'the training claims'}. A calibrated model's two curves coincide.",
        charts.lift_chart(comparison, "test" if tested else "train"),
    )


def _history(splits: Mapping[str, SeverityResults]) -> Iterator[Block]:
    if len(splits) > 1:
        scores = {split: results.comparison.scores("test") for split, results in splits.items()}
        yield _table(
            "Every test year.",
            pd.concat(scores, names=["split"]).reset_index(),
            {"split": ("Test year", ""), "model": ("Model", ""), "re": ("RE", "+.1%")}
            | {"icc": ("ICC", ".4f"), "gamma_deviance": ("Gamma deviance", ".4f")},
        )


def _distributions(fits: Distributions | None) -> Iterator[Block]:
    if fits is None:
        return
    yield Heading("The distribution of amounts")
    yield _table(
        f"Fits to the training amounts; lower is better. BIC prefers: {FAMILIES[fits.best]}. "
        "The log-normal's shape is the s.d. of log S, and its scale the median.",
        fits.table,
        {"distribution": ("Distribution", ""), "shape": ("Shape", ".4f")}
        | {"scale": ("Scale", ",.1f"), "ks": ("Kolmogorov-Smirnov", ".4f")}
        | {"cvm": ("Cramér-von Mises", ",.2f"), "bic": ("BIC", ",.0f")},
    )
    yield Chart("Observed and fitted amounts, on log axes.", charts.distribution_chart(fits))


def _regressions(effects: Effects, areas: pd.DataFrame | None) -> Iterator[Block]:
    yield Heading("The GAM and its banded GLM")
    if effects.terms.empty:
        yield Text(
            "No factor enters the GAM, so it and the GLMs predict one amount for all claims."
        )
        return
    tried = effects.selection[effects.selection["search"] == "interactions"]
    rejected = tried.loc[tried["action"] == "reject", "term"]
    if left_out := [*effects.dropped, *rejected]:
        yield Text(f"Tried and left out: {', '.join(left_out)}.")
    columns = {"term": ("Term", ""), "kind": ("Form", ""), "edf": ("Degrees of freedom", ".2f")}
    if (effects.terms["spikes"] != "").any():
        columns["spikes"] = ("Values with an effect of their own", "")
    yield _table(
        "The GAM's terms. A straight line has one effective degree of freedom.",
        effects.terms,
        columns,
    )
    if len(effects.curves):
        means = ", and their mean in each of the GLM's bands" if effects.banding.cuts else ""
        caption = f"Effects of numeric factors with 95% confidence limits{means}."
        yield Chart(caption, charts.effects_chart(effects))
    if len(effects.spatial) and areas is not None:
        caption = "The spatial effect, and its classes by Fisher's natural breaks."
        yield Chart(caption, charts.spatial_chart(effects.spatial, areas))
    if len(effects.banding.trail):
        caption = "How BIC chose the number of classes. A higher α gives fewer bands."
        yield Chart(caption, charts.banding_chart(effects.banding.trail))
    intercept, table = effects.coefficients.iloc[0], effects.coefficients.iloc[1:]
    more = f" The first {_MOST_LEVELS} rows of severity_banded_glm.csv."
    table = table.head(_MOST_LEVELS)
    yield _table(
        "The banded GLM on log S with 95% limits, and the gamma GLM on the same bands. "
        f"At the base levels they give {intercept['relativity']:,.2f} before smearing and "
        f"{intercept['gamma_relativity']:,.2f}."
        + (more if len(table) < len(effects.coefficients) - 1 else ""),
        table.assign(flag=table["flag"].replace(BASE, "base")),
        {"factor": ("Factor", ""), "level": ("Level", ""), "claims": ("Claims", ",.0f")}
        | {"relativity": ("Relativity", ",.4f"), "lower": ("Lower", ",.4f")}
        | {"upper": ("Upper", ",.4f"), "p_value": ("p-value", ".3f")}
        | {"gamma_relativity": ("Gamma GLM", ",.4f"), "flag": ("Note", "")},
    )


def _forests(tunings: Mapping[str, Tuning]) -> Iterator[Block]:
    yield Heading("Tuning the forests")
    yield Text(" ".join(f"{NAMES[name]}: {t.shape.describe()}." for name, t in tunings.items()))
    if all(len(tuning.table) for tuning in tunings.values()):
        yield Chart(
            "Five-fold cross-validation. The ring is the forest kept, and the dashed line the RMSE "
            "up to which it is within the best one's 95% interval. Below, that forest by its "
            "number of trees.",
            charts.tuning_chart(tunings),
        )


def _smearing(comparison: Comparison) -> Iterator[Block]:
    yield Heading("From logarithms back to amounts")
    yield Text(
        "The exponential of a mean logarithm is too low, so it is multiplied by a smearing factor. "
        "One factor suits all claims only if the residuals' spread and mean do not depend on "
        "the prediction. Where a test finds that one does (p below 0.05), the factor varies too."
    )
    table = comparison.smearing
    ranges = [
        f"{row.lowest_factor:.2f} to {row.highest_factor:.2f}" if row.banded else "Duan's"
        for row in table.itertuples()
    ]
    yield _table(
        "Smearing, and the RE that it leaves on the training claims.",
        table.assign(used=ranges),
        {
            "model": ("Model", ""),
            "factor": ("Duan's factor", ".3f"),
            "p_value": ("p, spread", ".3f"),
        }
        | {"trend_p_value": ("p, mean", ".3f")}
        | {"used": ("Factor used", ""), "re_unsmeared": ("RE, no factor", "+.1%")}
        | {"re_duan": ("RE, Duan's", "+.1%"), "re": ("RE, as used", "+.1%")},
    )
    caption = "A sample of the training residuals, with splines for their mean and spread."
    yield Chart(caption, charts.residual_chart(comparison))


def _profiles(profiles: Profiles, areas: pd.DataFrame | None) -> Iterator[Block]:
    if profiles.curves.empty and profiles.by_area.empty:
        return
    yield Heading("Predictions for chosen risks")
    for name, risk in profiles.risks.items():
        values = (f"{k} {v:g}" if isinstance(v, float) else f"{k} {v}" for k, v in risk.items())
        yield Text(f"Profile “{name}”: {', '.join(values)}.")
    if len(profiles.curves):
        caption = f"Mean severity with 95% intervals from {profiles.samples} bootstrap samples."
        yield Chart(caption, charts.profile_chart(profiles))
    if len(profiles.by_area) and areas is not None:
        caption = f"Mean severity of the profile “{next(iter(profiles.risks))}” in each area."
        yield Chart(caption, charts.prediction_maps(profiles.by_area, areas))
