"""Generated books whose columns have known roles, under names of varying helpfulness."""

import numpy as np
import pandas as pd

# role: plain names, abbreviated or foreign names, and names that suggest another role or none
NAMES = {
    "id": (["policy_id", "Policy Number"], ["PolNo", "IDpol", "num_police"], ["reference", "no"]),
    "year": (["year", "Calendar Year"], ["yr", "AY", "Jahr", "exercice"], ["cohort", "term"]),
    "exposure": (["exposure", "Earned years"], ["expo", "EXP", "dur"], ["weight", "fraction"]),
    "count": (["claim_count", "NumClaims"], ["nclm", "clm_cnt", "nb_sin"], ["no_claims", "events"]),
    "cost": (["claim_amount", "Incurred"], ["clm_amt", "cout_sin", "pmt"], ["claims", "total"]),
    "area": (["postcode", "ZIP"], ["pc", "PLZ", "cp"], ["location", "code"]),
    "row": (["row"], ["Unnamed: 0", "idx"], ["loss", "amount", "claim_no", "district"]),
    "premium": (["premium"], ["GWP", "prem_tot", "prime"], ["charge", "paid", "annual_cost"]),
    "flag": (["has_claim"], ["clm", "ind"], ["renewed", "segment"]),
    "other_count": (["theft_claims"], ["n_theft", "nb_vol"], ["misc"]),
    "other_cost": (["theft_cost"], ["amt_theft", "mnt_vol"], ["extra"]),
    "age": (["driver_age"], ["drvage", "AGE"], ["exp", "years", "duration", "area"]),
    "fuel": (["fuel"], ["fl"], ["status", "zip"]),
    "discount": (["no_claims_discount"], ["ncd"], ["NoClaimDiscount", "claim_free"]),
    "prior": (["prior_claims"], ["prev_clm"], ["claims_last_3y", "nclaims_hist"]),
    "children": (["children"], ["n_kids"], ["num_drivers", "count", "number"]),
    "value": (["sum_insured"], ["si", "veh_val"], ["cost_new", "amount_insured"]),
    "built": (["vehicle_year"], ["veh_yr"], ["model_year", "yr"]),
}
FACTORS = ["age", "fuel", "discount", "prior", "children", "value", "built"]
NEVER_FACTORS = ["id", "count", "cost", "row", "premium", "flag", "other_count", "other_cost"]
STYLES = ["plain", "abbreviated", "misleading", "opaque", "shuffled"]
POSTCODES = np.sort(np.random.default_rng(0).choice(np.arange(1000, 9999), 80, replace=False))


def policies(rng, rows=3000):
    """Two years of policies, with a column for each role in `NAMES`."""
    whole_year = rng.random(rows) < 0.55
    book = pd.DataFrame(
        {
            "id": np.tile(np.arange(rows // 2) + 500_001, 2),
            "year": np.repeat([2023, 2024], rows // 2),
            "exposure": np.where(whole_year, 1, rng.uniform(0.01, 1, rows).round(3)),
            "area": rng.choice(POSTCODES, rows),
            "row": np.arange(1, rows + 1),
            "age": rng.integers(18, 85, rows),
            "fuel": rng.choice(["diesel", "petrol", "electric"], rows),
            "discount": rng.binomial(1, 0.45, rows),
            "prior": rng.poisson(0.3, rows),
            "children": rng.poisson(0.7, rows),
            "value": (rng.lognormal(9.7, 0.5, rows) / 100).round() * 100,
            "built": 2023 - rng.gamma(2.5, 3, rows).astype(int),
        }
    )
    rate = rng.uniform(0.08, 0.2) * (0.6 + 18 / book["age"]) * 1.3 ** book["prior"]
    for prefix, share, mean in (("", 1, 1500), ("other_", 0.5, 3000)):
        count = rng.poisson(share * rate * book["exposure"])
        is_paid = rng.random(rows) > 0.08
        book[f"{prefix}count"] = count
        book[f"{prefix}cost"] = (rng.gamma(0.9 * count, mean) * is_paid).round(2)
    book["flag"] = (book["count"] > 0).astype(int)
    book["premium"] = (rate * 2500 * rng.lognormal(0, 0.2, rows)).round(2)
    return book


def names_for(rng, roles, style):
    """A distinct name for each of `roles`."""
    if style == "opaque":
        return {role: f"V{number}" for number, role in enumerate(rng.permutation(roles), 1)}
    if style == "shuffled":  # three columns carry one another's names
        names = names_for(rng, roles, "plain")
        first, second, third = rng.choice(roles, 3, replace=False)
        return names | {first: names[second], second: names[third], third: names[first]}
    names = {}
    for role in roles:
        kind = STYLES.index(style)
        if style == "misleading" and rng.random() < 0.5:
            kind = rng.integers(2)
        taken = {name.lower() for name in names.values()}
        names[role] = str(
            rng.choice([n for n in NAMES[role][kind] if n.lower() not in taken] or [role])
        )
    return names


def generated(seed, style):
    """A book, with some of the roles and its columns in any order, and each role's name."""
    rng = np.random.default_rng(seed)
    book = policies(rng)
    for optional in (["cost"], ["flag"], ["row"], ["premium"], ["other_count", "other_cost"]):
        if rng.random() < 0.35:
            book = book.drop(columns=optional)
    names = names_for(rng, list(book), style)
    return book[rng.permutation(list(book))].rename(columns=names), names


def harm_in(draft, names):
    """What a drafted study would get wrong if it were run unread."""
    role_of = {name: role for role, name in names.items()}
    keys = draft["policies"]
    right = {
        **{key: [key] for key in ("year", "exposure", "area")},
        "id": ["id", "row"],
        "claim_count": ["count", "other_count"],
        "claim_amount": [
            "other_cost" if role_of.get(keys.get("claim_count")) == "other_count" else "cost"
        ],
    }
    harm = [
        f"{key} is the {role_of.get(keys[key], keys[key])}"
        for key, roles in right.items()
        if key in keys and role_of.get(keys[key]) not in roles
    ]
    factors = [role_of[name] for listed in draft["factors"].values() for name in listed]
    return harm + [f"the {role} is a factor" for role in factors if role in NEVER_FACTORS]
