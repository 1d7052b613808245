"""What to know about a tariff that has just been built."""

from ratemaking_assets.tariff.model import Tariff

_LARGE_SHIFT = 0.05


def of_the_level(tariff: Tariff) -> list[str]:
    """Sentences on claims that the base rate does not hold."""
    warnings, balance = [], tariff.balance
    if (uncosted := balance.get("claims_without_amount", 0)) >= 1 and balance["uncosted_load"] == 1:
        warnings.append(
            f"{uncosted:,.0f} claims ({uncosted / balance['claims']:.1%}) have no usable amount "
            "and add nothing to the cost target. If they are still to be paid, set [losses] "
            'development, or uncosted_claims = "average" in [tariff].'
        )
    return warnings


def of_the_constraints(tariff: Tariff) -> list[str]:
    """Sentences on what the constraints on territory did besides what they say."""
    if (territory := tariff.territory) is None:
        return []
    warnings, balance = [], tariff.balance
    if held := int((territory.areas["zone_held_by"] != "").sum()):
        warnings.append(
            f"The constraints hold {held:,} of the areas off their zone's relativity. To rate by "
            "zone, take zone_relativity from tariff/areas.csv, not the relativity of the zone."
        )
    shifts = {
        "the relativities that no constraint holds": balance["scale_on_free_relativities"].values(),
        "the base rate": tariff.base["off_balance"],
    }
    for what, factors in shifts.items():
        if abs(shift := max((factor - 1 for factor in factors), key=abs)) > _LARGE_SHIFT:
            warnings.append(
                f"Keeping the total under the constraints moves {what} by {shift:+.1%}."
            )
    return warnings
