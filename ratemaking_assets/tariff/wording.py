"""A tariff's level, formula, constraints and rules in words, for the workbook and the report."""

from collections.abc import Callable

from ratemaking_assets.core.steering import OF_THE_MAP
from ratemaking_assets.core.zone_labels import zone_name
from ratemaking_assets.premium.formula import Pricing
from ratemaking_assets.tariff.model import Tariff

_UNSEEN = {
    "average": "is rated at the factor's average",
    "base": "is rated as the base level",
    "highest": "is rated as the dearest level",
    "error": "stops the scoring",
}
_OUTSIDE = {
    "nearest": "is rated at the nearest end of that range",
    "as_unseen": "is treated as an unseen level",
    "error": "stops the scoring",
}


def significant(value: float) -> str:
    """`value` to four digits or more: a rate on a sum insured may be far below a cent.

    >>> significant(0.0612345), significant(61234.5)
    ('0.06123', '61,234')
    """
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


def money(tariff: Tariff, amount: float, spec: str = ",.0f") -> str:
    """`amount` in the format `spec`, after the tariff's currency if it has one."""
    return f"{tariff.currency or ''} {amount:{spec}}".strip()


def _of_each(total: Tariff, words: Callable[[Tariff], list[str]]) -> list[str]:
    """The `words` of each peril. A line is given once, after its perils unless true of all."""
    perils: dict[str, list[str]] = {}
    for name, own in total.perils.items():
        for line in words(own):
            perils.setdefault(line, []).append(name)
    return [
        line if len(names) == len(total.perils) else f"{', '.join(names)}: {line}"
        for line, names in perils.items()
    ]


def _first_ten(items: list[str]) -> str:
    more = f" and {len(items) - 10:,} more" if len(items) > 10 else ""
    return ", ".join(items[:10]) + more


def covers(total: Tariff) -> list[str]:
    """For each peril, who holds its cover."""
    lines = []
    for name, rule in total.covers.items():
        conditions = []
        for column, values in rule["covered"].items():
            verb, listed = ("is not", values["not"]) if isinstance(values, dict) else ("is", values)
            named = " or ".join("empty" if value == "" else str(value) for value in listed)
            conditions.append(f"{column} {verb} {named}")
        if rule["premium"]:
            conditions.append(f"{' + '.join(rule['premium'])} is above zero")
        who = f"where {' and '.join(conditions)}" if conditions else "by every policy"
        exposure = f", for an exposure of {rule['exposure']}" if rule["exposure"] else ""
        lines.append(f"{name} is held {who}{exposure}.")
    return lines


def period(tariff: Tariff) -> str:
    """The years that the tariff is balanced on."""
    years = [year for year in tariff.balance["years"] if year]  # 0 stands for no year
    if len(years) > 2 and years[-1] - years[0] == len(years) - 1:
        return f"{years[0]} to {years[-1]}"
    return " and ".join(map(str, years)) or "the data's period"


def level(tariff: Tariff) -> list[str]:
    """What the base rates stand for, and what was added to the claims as recorded."""
    if tariff.perils:
        return _of_each(tariff, level)
    balance, losses = tariff.balance, tariff.balance.get("losses", {})
    totals = [f"{balance['claims']:,.0f} claims"] if tariff.has_counts else []
    totals += [f"cost of {money(tariff, balance['cost'])}"] if tariff.has_cost else []
    average = "average " if len(balance["years"]) > 1 else ""
    lines = [
        f"The base rates stand at the {average}level of {period(tariff)}: scoring those "
        f"{balance['rows']:,} rows gives back their {' and their '.join(totals)}."
    ]
    adjusted = {
        "count_development": "claim counts are developed to ultimate",
        "development": "amounts are developed to ultimate",
        "trend": "amounts are trended to the tariff's period",
    }
    made = [words for key, words in adjusted.items() if key in losses]
    if "trend_rate" in losses:
        rate, day = 100 * losses["trend_rate"], losses["trended_to"]
        made.append(f"amounts are trended at {rate:g}% a year to {day}")
    lines.append(
        f"In those totals {', '.join(made)}." if made else "No development or trend is applied."
    )
    if balance.get("excess_cost"):
        cap = "a cap" if "losses" not in balance else "a multiple of their expected size"
        if isinstance(losses.get("cap"), int | float):
            cap = money(tariff, losses["cap"])
        if "cap_quantile" in losses:
            cap = f"their {100 * losses['cap_quantile']:g}% quantile"
        limited = "claims" if tariff.has_counts else "each row's losses"
        lines.append(
            f"The relativities come from {limited} limited to {cap}. The excess of "
            f"{money(tariff, balance['excess_cost'])} is in the base cost, as an even load of "
            f"{balance['large_loss_load'] - 1:.2%}."
        )
    if (events := balance.get("events")) and not tariff.has_counts:
        lines.append(
            f"Losses of {money(tariff, events['cost'])} in {len(events['areas']):,} area(s) in "
            f"{', '.join(map(str, events['years']))} belong to a local event. They are in the "
            "base rates, but not in the relativities."
        )
    elif events:
        costing = f", costing {money(tariff, events['cost'])}," if tariff.has_cost else ""
        lines.append(
            f"{events['claims']:,.0f} claims{costing} in {len(events['areas']):,} area(s) in "
            f"{', '.join(map(str, events['years']))} belong to a local event. They are in the "
            f"base rates, but the relativities rest on the other "
            f"{balance['claims'] - events['claims']:,.0f}."
        )
    if customers := balance.get("customers"):
        if tariff.has_counts:
            theirs, where = f"{customers['claims']:,.0f} claims", "relativities of frequency"
        else:
            theirs, where = f"losses of {customers['losses']:,.0f}", "relativities"
        lines.append(
            f"{customers['count']:,} large customer(s) have luck of their own, so their {theirs} "
            f"count as {customers['counted']:,.0f} in the {where}. The base rates hold them all."
        )
    if saturation := balance.get("saturation"):
        lines.append(
            "The risks in a row share their luck, so in the relativities no row counts for more "
            f"than an exposure of {significant(saturation)}."
        )
    if half_life := balance.get("half_life"):
        lines.append(f"In the maps, a year's weight has a half-life of {half_life:g} year(s).")
    if balance.get("uncosted_load", 1) > 1:
        lines.append(
            f"{balance['claims_without_amount']:,.0f} claims have no amount and count at the "
            f"average, which adds {balance['uncosted_load'] - 1:.2%} to the cost."
        )
    return lines


def formula(tariff: Tariff) -> list[str]:
    """How to multiply the tables."""
    if tariff.perils:
        whole = "A policy is charged the sum over the perils whose cover it holds."
        described = "The total's relativities average the perils', and are not themselves charged."
        lines = [whole, *covers(tariff), *_of_each(tariff, formula)]
        return [*lines, described] if tariff.territory else lines
    share = tariff.territory.frequency_share if tariff.territory else 0
    place = " × territory" if tariff.territory else ""
    if share is None:
        on_claims = " × territory's frequency"
    else:
        on_claims = "" if share == 0 else place if share == 1 else f"{place} ^ {share:.4f}"
    exposure = "years of exposure" if tariff.has_counts else "exposure"
    lines = [
        f"Expected {what} = {exposure} × base {column}"
        + (f" × each table's {column}" if tariff.tables else "")
        + f"{territory}."
        for what, column, territory in (("claims", "frequency", on_claims), ("cost", "cost", place))
        if column in tariff.measures
    ]
    if tariff.territory:
        lines.append(
            "Territory is the area's zone_relativity with the base rate by zone, or its own "
            "relativity with the base rate by area."
        )
    if share is None:
        lines.append(
            "Territory's frequency is zone_frequency_relativity or frequency_relativity likewise."
        )
    if any(axis.kind == "linear" for axis in tariff.axes.values()):
        lines.append("A relativity per unit is raised to the power of value − reference.")
    lines += [
        f"{name} is the whole years from {date} to the start of cover."
        for name, date in tariff.layout.ages.items()
    ]
    return lines


def premium(pricing: Pricing) -> list[str]:
    """How the expected cost becomes a premium."""
    loads, bounds, scale = pricing.loads, pricing.bounds, pricing.scale
    lines = [
        f"Technical premium = (expected cost × {1 + loads.claims_expense:g} + "
        f"{loads.fixed_expense:,.2f} × years of exposure) / {loads.permissible_ratio:g}, which "
        f"leaves {100 * loads.variable_expense:g}% for variable expenses and "
        f"{100 * loads.profit:g}% for profit."
    ]
    if pricing.change is not None:
        lines.append(
            f"It is multiplied by a base of {scale['zone']:.4f} by zone or {scale['area']:.4f} by "
            f"area, so that the policies in force pay {pricing.change:+.1%} on today's rates."
        )
    if bounds.minimum:
        lines.append(f"It is raised to at least {bounds.minimum:,.2f} for a year.")
    caps = {"rises": bounds.max_increase, "falls": bounds.max_decrease}
    if said := [f"{way} by at most {100 * cap:g}%" for way, cap in caps.items() if cap is not None]:
        lines.append(f"Last, the premium of a policy that renews {' and '.join(said)}.")
    return lines


def constraints(tariff: Tariff) -> list[str]:
    """A phrase for each constraint."""
    phrases = {
        "max_increase": "No area's premium rises by more than {percent} through territory.",
        "max_decrease": "No area's premium falls by more than {percent} through territory.",
        "max_step": "No area is more than {percent} dearer than one that adjoins it.",
        "min_relativity": "No territory relativity is below {value}.",
        "max_relativity": "No territory relativity is above {value}.",
        "territory_weight": "Territory has a weight of {percent}, and the rest is a flat 1.",
        "rounding": "Relativities are rounded to {value}.",
        "overrides": "Areas set by hand: {value}.",
        "zone_overrides": "Zones set by hand: {value}.",
    }
    lines = []
    for key, value in tariff.constraints.items():
        if isinstance(value, dict):
            labels = tariff.territory.labels if tariff.territory and key == "zone_overrides" else ()
            names = [zone_name(int(zone), labels) for zone in value] if labels else value
            listed = [
                f"{name} at {relativity:g}"
                for name, relativity in zip(names, value.values(), strict=True)
            ]
            lines.append(phrases[key].format(value=_first_ten(listed)))
        elif tariff.territory or key == "rounding":
            lines.append(phrases[key].format(value=f"{value:g}", percent=f"{100 * value:g}%"))
    if tariff.perils:
        return [*(f"In total: {line}" for line in lines), *_of_each(tariff, constraints)]
    return lines


def steering(tariff: Tariff) -> list[str]:
    """A sentence for each control that changes what is charged."""
    if tariff.perils:
        return _of_each(tariff, steering)
    controls, label, lines = tariff.steering, tariff.label, []
    for name, order in controls.get("monotone", {}).items():
        if isinstance(order, str):
            way = "falls" if order == "increasing" else "rises"
            lines.append(f"The rate never {way} as {label(name)} goes up.")
        else:
            lines.append(f"The rate never falls along {label(name)} {', '.join(map(str, order))}.")
    for name, values in controls.get("fixed", {}).items():
        listed = [f"{level} at {value:g}" for level, value in values.items()]
        lines.append(f"Set by hand for {label(name)}: {_first_ten(listed)}.")
    if tariff.has_counts and tariff.has_cost and _fixed_through_frequency(tariff):
        lines.append(
            "Frequency makes up a cost that is set by hand, so at those levels it is no forecast "
            "of the number of claims."
        )
    for name, groups in controls.get("groups", {}).items():
        lines += [
            f"For {label(name)}, the group {group} has one rate: {', '.join(map(str, levels))}."
            for group, levels in groups.items()
        ]
    for measure in ("frequency", "severity"):
        if names := controls.get(f"{measure}_only"):
            lines.append(f"Rated on {measure} alone: {', '.join(map(label, names))}.")
    if controls.get("complement"):
        lines.append("Each factor keeps its current rates, except where claims credibly differ.")
    if controls.get(OF_THE_MAP):
        lines.append("The map keeps its current rates, except where claims credibly differ.")
    return lines


def _fixed_through_frequency(tariff: Tariff) -> set[str]:
    return set(tariff.steering.get("fixed", ())) - set(tariff.steering.get("severity_only", ()))


def rules(tariff: Tariff) -> list[str]:
    """How scoring rates what the data did not have."""
    if tariff.perils:
        return _of_each(tariff, rules)
    lines = []
    if territory := tariff.territory:
        reach = tariff.rules.neighbour_km
        ways = [f"from the areas within {reach:g} km of its coordinates"] if reach else []
        ways += ["at its region's average"] if len(territory.regions) else []
        lines.append(f"An unknown area is rated {', else '.join([*ways, 'at the average'])}.")
    if tariff.tables:
        lines.append(f"An unseen level {_UNSEEN[tariff.rules.unseen_level]}.")
    if any(axis.kind != "categorical" for axis in tariff.axes.values()):
        lines.append(f"A number outside the data's range {_OUTSIDE[tariff.rules.out_of_range]}.")
    return lines


def base_rate(tariff: Tariff) -> str:
    """The base rate by zone, as part of a sentence."""
    if tariff.perils:
        return "; ".join(f"{name}'s {base_rate(own)}" for name, own in tariff.perils.items())
    if not tariff.has_counts:
        return f"base cost is {significant(tariff.base_rate('cost', 'zone'))} a unit of exposure"
    cost = ""
    if tariff.has_cost:
        cost = f" costing {money(tariff, tariff.base_rate('cost', 'zone'), ',.2f')}"
    return f"base rate is {tariff.base_rate('frequency', 'zone'):.4f} claims a year{cost}"
