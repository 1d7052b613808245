"""The study's [territory] without each of its optional inputs."""

from collections.abc import Collection

from ratemaking_assets.study.territory import TerritorySettings

_DENSITY, _SUBREGIONS = "the density trend", "the subregion predictor"


def simpler(settings: TerritorySettings) -> dict[str, TerritorySettings]:
    """By what they lack: the settings without each optional input, then without all of them."""
    named = dict.fromkeys([*settings.geodemographics, settings.credibility.metric])
    inputs = [name for name in named if name]
    if settings.density_trend and settings.smoother != "credibility":
        inputs.append(_DENSITY)
    if settings.complement == "subregions":
        inputs.append(_SUBREGIONS)
    variants = {name: _without(settings, [name]) for name in inputs}
    if len(inputs) > 1:
        variants["all optional inputs"] = _without(settings, inputs)
    return variants


def _without(settings: TerritorySettings, inputs: Collection[str]) -> TerritorySettings:
    credibility = settings.credibility
    if credibility.metric in inputs:
        credibility = credibility.model_copy(update={"metric": None, "s": None})
    changes = {
        "geodemographics": [name for name in settings.geodemographics if name not in inputs],
        "credibility": credibility,
        "density_trend": settings.density_trend and _DENSITY not in inputs,
        "complement": "none" if _SUBREGIONS in inputs else settings.complement,
    }
    return settings.model_copy(update=changes)
