"""Everything that a study names, read and matched up, with all of its problems at once."""

from dataclasses import dataclass

import pandas as pd

from ratemaking_assets.columns import factor_column
from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.codes import match_codes
from ratemaking_assets.inputs.tables import Column, Opened, read_table
from ratemaking_assets.study import Study


@dataclass(frozen=True)
class Inputs:
    """Raw policies and claims, the canonical areas and regions, and what the user should know."""

    policies: pd.DataFrame | None
    claims: pd.DataFrame | None
    areas: pd.DataFrame | None
    regions: pd.DataFrame | None
    notices: tuple[Problem, ...]


def _rows(source, ids, roles, study, opened, factors):  # type: ignore[no-untyped-def]
    ids = [ids] if isinstance(ids, str) else ids or []
    columns = {f"id{i}": Column(name, "id") for i, name in enumerate(ids)}
    for label, name in roles.items():
        if isinstance(name, str):
            columns[label] = Column(name, "code" if label == "area" else "number")
    if factors:
        columns |= {factor_column(n): Column(n, "level") for n in study.factors.categorical}
        columns |= {factor_column(n): Column(n, "number") for n in study.factors.numeric}
        if study.split.test_column:
            columns["is_test"] = Column(study.split.test_column, "flag")
    table = read_table(source, columns, opened=opened).values
    table["id"] = table.pop("id0") if ids else table["source_row"].astype("str")
    for i in range(1, len(ids)):
        table["id"] = table["id"] + "|" + table.pop(f"id{i}")
    for label, name in roles.items():
        if isinstance(name, int | float):
            table[label] = float(name)
    table["year"] = table["year"].astype("Int32") if "year" in table else 0
    return table


def read_inputs(study: Study) -> Inputs:
    """Read the study's tables."""
    opened: Opened = {}
    policies = claims = areas = regions = None
    if p := study.policies:
        keys = ("year", "exposure", "area", "claim_count", "claim_amount", "latitude", "longitude")
        policies = _rows(p, p.id, {k: getattr(p, k) for k in keys}, study, opened, True)
        policies["exposure"] /= {"years": 1, "months": 12, "days": 365}[p.exposure_unit]
    if c := study.claims:
        roles = {"year": c.year, "claim_amount": c.amount, "claim_count": c.count or 1}
        claims = _rows(c, c.policy or c.id, roles | {"area": c.area}, study, opened, not p)
        if policies is not None:
            on = ["id", "year"] if c.year else ["id"]
            rows = policies[["id", "year", "source_file", "source_row"]].drop_duplicates(on)
            rows.columns = ["id", "year", "policy_file", "policy_row"]
            claims = (claims if c.year else claims.drop(columns="year")).merge(rows, "left", on)
            claims["policy_known"] = claims["policy_row"].notna()
    elif policies is not None:
        some = policies.filter(["claim_count", "claim_amount"]).fillna(0) != 0
        claims = policies[some.any(axis=1)].reset_index(drop=True)
    main = policies if policies is not None else claims
    if a := study.areas:
        numbers = {n: Column(n, "number") for n in (*a.covariates, *a.counts)}
        columns = {"area": Column(a.id, "code"), **numbers}
        columns["geometry"] = Column("geometry", "geometry", required=False)
        if a.latitude and a.longitude:
            columns["latitude"] = Column(a.latitude, "number")
            columns["longitude"] = Column(a.longitude, "number")
        if a.region:
            columns["region"] = Column(a.region, "code")
        table = read_table(a, columns, opened=opened)
        areas = table.values.drop(columns=["source_file", "source_row"]).drop_duplicates("area")
        areas = areas.astype({n: "str" for n in ("area", "region") if n in areas})
        areas = areas.sort_values("area", ignore_index=True)
        if a.region_prefix:
            areas["region"] = areas["area"].str[: a.region_prefix]
        if "geometry" in areas:
            import geopandas as gpd
            import shapely

            shapes = gpd.GeoSeries.from_wkb(areas["geometry"], crs=table.crs).to_crs(4326)
            areas = gpd.GeoDataFrame(
                areas, geometry=shapes.make_valid(method="structure", keep_collapsed=False)
            )
            centres = shapely.centroid(areas.geometry.to_numpy())
            areas["latitude"], areas["longitude"] = shapely.get_y(centres), shapely.get_x(centres)
            areas["area_km2"] = areas.geometry.to_crs(6933).area / 1e6
        if r := study.regions:
            columns = {"region": Column(r.id, "code"), "risk_level": Column(r.risk_level, "number")}
            regions = read_table(r, columns | numbers).values.iloc[:, :-2].astype({"region": "str"})
        if main is not None and "area" in main:
            matched = match_codes(main["area"], areas["area"]).astype("str")
            main["area"] = matched.fillna(main["area"].astype("str")).astype("category")
    elif main is not None and "area" in main:
        areas = pd.DataFrame({"area": main["area"].cat.categories})
    return Inputs(policies, claims, areas, regions, ())


def facts_of(study: Study, inputs: Inputs) -> dict[str, bool]:
    """What the data holds, which decides the stages that it supports."""
    main = inputs.policies if inputs.policies is not None else inputs.claims
    columns = set() if main is None else set(main)
    # Policies with coordinates but no area are rated on a grid.
    grid = "latitude" in columns and "area" not in columns
    areas = set() if inputs.areas is None else set(inputs.areas)
    return {
        "policies": inputs.policies is not None,
        "amounts": inputs.claims is not None and "claim_amount" in inputs.claims,
        "rated_areas": grid or "area" in columns,
        "geography": grid or inputs.areas is not None,
        "coordinates": grid or "latitude" in areas,
        "polygons": "geometry" in areas,
        "regions": "region" in areas,
        "published_levels": study.regions is not None,
    }
