"""Yearly losses by area and crop, with a known true rate and very unequal exposures."""

import numpy as np
import pandas as pd

CROPS = {"maize": 1.0, "wheat": 1.5, "beans": 0.7}
COVER = {50: 0.6, 60: 0.8, 70: 1.0, 80: 1.3}
STUDY = """
[policies]
path = "cells.csv"
year = "year"
exposure = "exposure"
area = "area"
claim_amount = "losses"
premium = "premium"
counts = false

[areas]
path = "areas.csv"
id = "area"
latitude = "latitude"
longitude = "longitude"

[factors]
categorical = ["crop"]
numeric = ["cover"]
"""


def simulate_cells(seed=0, *, side=7, years=6, luck=0.0, size=300.0, weather=0.0):
    """The canonical policies, with their `true_cost`, and the areas.

    Each row's claims are Poisson, on a median exposure of `size`. `luck` is the s.d. of what a
    row's risks share, and `weather` that of a field that is new each year.
    """
    random = np.random.default_rng(seed)
    north, east = np.divmod(np.arange(side**2), side)
    areas = pd.DataFrame({"area": [f"A{n:03}" for n in range(side**2)]})
    areas = areas.assign(latitude=45 + north / 5, longitude=5 + east / 4)
    relativity = np.exp(0.4 * np.sin(4 * north / side) + 0.6 * east / side)
    levels = [range(side**2), range(2020, 2020 + years), CROPS, COVER]
    rows = pd.MultiIndex.from_product(levels, names=["at", "year", "crop", "cover"]).to_frame(False)
    at = rows.pop("at").to_numpy()
    exposure = size * random.lognormal(0, 1, side**2)[at] * random.lognormal(0, 1, len(rows))
    factors = rows["crop"].map(CROPS) * rows["cover"].map(COVER)
    claims = (0.02 * exposure * relativity[at] * factors).to_numpy()
    shared = random.gamma(luck**-2, luck**2, len(rows)) if luck else 1.0
    near = np.exp(-np.hypot(north[:, None] - north, east[:, None] - east) / 3)
    fields = weather * np.linalg.cholesky(near) @ random.normal(size=(side**2, years))
    shared = shared * np.exp(fields[at, rows["year"] - 2020] - weather**2 / 2)
    return rows.assign(
        policy=np.arange(len(rows), dtype=np.uint64),
        area=pd.Categorical(areas["area"].to_numpy()[at]),
        crop=pd.Categorical(rows["crop"]),
        cover=rows["cover"].astype(float),
        exposure=exposure,
        claim_amount=random.gamma(0.7 * random.poisson(claims * shared), 1000 / 0.7),
        true_cost=1000 * claims,
    ), areas


def write_study(folder, rows, areas, more=""):
    """A study of the `rows`, whose premium knows the exposure and the cover alone."""
    premium = 50 * rows["exposure"] * rows["cover"].map(COVER)
    rows = rows.rename(columns={"claim_amount": "losses"}).assign(premium=premium)
    rows.drop(columns="policy").to_csv(folder / "cells.csv", index=False)
    areas.to_csv(folder / "areas.csv", index=False)
    (folder / "study.toml").write_text(STUDY + more)
    return folder / "study.toml"


def error(charged, true):
    """The root mean square of log(charged / true) about its mean, weighted by the true cost."""
    miss = np.log(charged / true)
    return np.sqrt(np.average((miss - np.average(miss, weights=true)) ** 2, weights=true))
