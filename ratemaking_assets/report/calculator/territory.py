"""The territory's relativity in formulas: what `tariff.placing` does.

The base risk lies in a known area, so its stored values use none of the rules for an unknown one.
"""

from dataclasses import dataclass

from ratemaking_assets.core.ground import ECCENTRICITY_SQUARED, EQUATORIAL_RADIUS_KM
from ratemaking_assets.inputs.values.codes import shorten
from ratemaking_assets.report.calculator.factors import RELATIVITY
from ratemaking_assets.report.calculator.form import LABEL, REMARK, VALUE, Cell, Form
from ratemaking_assets.report.calculator.formulas import (
    Column,
    first_of,
    is_digits,
    key_of,
    number,
    positions,
    text,
)
from ratemaking_assets.tariff.model import APPLIED, SEVERITY, Basis, Tariff
from ratemaking_assets.tariff.placing import CLOSEST_KM, NEIGHBOURS, code_widths
from ratemaking_assets.tariff.sheets import Written

_FAR = "1E+15"  # beyond every rank of a neighbour
_LONGEST_NUMBER = 15  # digits, in a code that may have lost its leading zeros


@dataclass(frozen=True)
class Place:
    """The cells in which the reader says where the risk is, and how to rate it."""

    by: Cell
    area: Cell
    region: Cell | None
    point: tuple[Cell, Cell] | None


@dataclass(frozen=True)
class _Neighbours:
    """The nearest areas: their rows, their weights, and the row of one in the leading zone."""

    rows: list[Cell]
    weights: list[Cell]
    chosen: Cell

    def average(self, column: Column) -> str:
        pairs = zip(self.rows, self.weights, strict=True)
        weighted = "+".join(f"{weight}*{column.at(str(row))}" for row, weight in pairs)
        return f"({weighted})/SUM({','.join(map(str, self.weights))})"


def territory_row(
    form: Form,
    tariff: Tariff,
    areas: Written,
    regions: Written | None,
    place: Place,
    columns: dict[str, int],
) -> dict[str, Cell]:
    """Add the row of territory, and return what it multiplies each measure in `columns` by."""
    assert tariff.territory is not None
    own = _row_of_code(form, "Area", Column(areas, "area"), place.area)
    base = areas.table.iloc[own.value - 1]
    near = _neighbours(form, tariff, areas, place.point, own) if place.point else None
    region = _region(form, tariff, regions, place) if regions else None

    def relativity(label: str, names: dict[Basis, str]) -> Cell:
        formulas = {}
        for by, name in names.items():
            column = Column(areas, name)
            cases = [(f"{own}>0", column.at(str(own)))]
            if near:
                rate = near.average(column) if by == "area" else column.at(str(near.chosen))
                cases.append((f"{near.chosen}>0", rate))
            if region and regions:
                cases.append((f"{region}>0", Column(regions, name).at(str(region))))
            formulas[by] = first_of(*cases, otherwise=column.average(Column(areas, "weight")))
        formula = f'IF({place.by}="area",{formulas["area"]},{formulas["zone"]})'
        return form.work(label, formula, base[names["zone"]])

    whole, share = relativity("Territory", APPLIED), tariff.territory.frequency_share
    effects = {"cost": (str(whole), whole.value)}
    if "frequency" in columns and share is None:
        severity = relativity("Territory: severity", SEVERITY)
        effects["frequency"] = (f"{whole}/{severity}", whole.value / severity.value)
    elif share is not None:
        effects["frequency"] = (f"{whole}^{number(share)}", whole.value**share)

    form.say(LABEL, "Territory")
    zoned = [own, near.chosen] if near else [own]
    zones = [(f"{row}>0", '"zone "&' + Column(areas, "zone").at(str(row))) for row in zoned]
    by_area = (f'{place.by}="area"', text("by area"))
    form.show(VALUE, first_of(by_area, *zones, otherwise=text("no zone")), f"zone {base['zone']}")
    name, said = '""', ""
    if "name" in areas.table:
        name = Column(areas, "name").at(str(own)) + '&""'
        said = base["name"] if isinstance(base["name"], str) else ""
    ways = {near.chosen if near else None: "from its neighbours", region: "at its region's average"}
    remarks = [(f"{x}>0", text(f"Unknown area: rated {how}")) for x, how in ways.items() if x]
    average = text("Unknown area: rated at the overall average")
    form.show(REMARK, first_of((f"{own}>0", name), *remarks, otherwise=average), said)
    cells = {m: form.show(at, *effects[m], num_format=RELATIVITY) for m, at in columns.items()}
    form.row += 1
    return cells


def _row_of_code(form: Form, label: str, codes: Column, typed: Cell) -> Cell:
    """The row of the code in `typed`, or 0. Case, spaces and leading zeros only settle a doubt."""
    known = codes.written.table[codes.name].tolist()
    row = known.index(typed.value) + 1 if typed.value in known else 0
    spelt = (typed.value or "").replace(" ", "").upper()
    key = form.work(f"{label}: in capitals", key_of(str(typed)), spelt)

    def padded(cells: str) -> str:
        return f'RIGHT(REPT("0",{_LONGEST_NUMBER})&{cells},{_LONGEST_NUMBER})'

    def same_key(cells: str) -> str:
        return f"EXACT({key_of(cells)},{key})"

    def same_number(cells: str) -> str:
        return f"EXACT({padded(cells)},{padded(str(key))})"

    exact = codes.last(lambda cells: f"EXACT({cells},{typed})")
    formula = first_of(
        (f'{key}=""', "0"),
        (f"{exact}>0", exact),
        (f"{codes.count(same_key)}=1", codes.last(same_key)),
        (f"NOT({is_digits(str(key))})", "0"),
        (f"{codes.count(same_number)}=1", codes.last(same_number)),
        otherwise="0",
    )
    return form.work(f"{label}: row", formula, row)


def _region(form: Form, tariff: Tariff, regions: Written, place: Place) -> Cell | None:
    """The row of the region that is typed, else of the one that the area's code starts with."""
    codes, size = Column(regions, "region"), tariff.layout.region_prefix
    stated = _row_of_code(form, "Region", codes, place.region) if place.region else None
    if not size:
        return stated
    assert tariff.territory is not None
    widths = code_widths(tariff.territory, tariff.layout)
    key = key_of(str(place.area))
    # A code of digits may have lost its leading zeros.
    lengths = [(f"LEN({key})<={width}", f"{width}-LEN({key})") for width in sorted(widths)]
    lost = f"IF(AND(LEN({key})>{size},{is_digits(key)}),{first_of(*lengths, otherwise='0')},0)"
    value = shorten(place.area.value, size, width=widths)
    start = form.work("Region in the area's code", f'LEFT(REPT("0",{lost})&{key},{size})', value)
    implied = _row_of_code(form, "That region", codes, start)
    if stated is None:
        return implied
    formula = f"IF({stated}>0,{stated},{implied})"
    return form.work("Region applied: row", formula, stated.value or implied.value)


def _km(point: tuple[Cell, Cell], latitude: str, longitude: str) -> str:
    """The straight line from `point` to a place, or to each of a range, as `ground_xyz` has it."""

    def normal(degrees: object) -> str:
        flattened = f"{number(ECCENTRICITY_SQUARED)}*SIN(RADIANS({degrees}))^2"
        return f"{number(EQUATORIAL_RADIUS_KM)}/SQRT(1-{flattened})"

    north, east = point
    ring, other_ring = (f"{normal(x)}*COS(RADIANS({x}))" for x in (north, latitude))
    height, other_height = (f"{normal(x)}*SIN(RADIANS({x}))" for x in (north, latitude))
    up = f"({number(1 - ECCENTRICITY_SQUARED)}*({height}-{other_height}))^2"
    around = f"4*{ring}*{other_ring}*SIN(RADIANS({longitude}-{east})/2)^2"
    return f"SQRT(({ring}-{other_ring})^2+{around}+{up})"


def _neighbours(
    form: Form, tariff: Tariff, areas: Written, point: tuple[Cell, Cell], own: Cell
) -> _Neighbours:
    """The areas nearest to `point`, which are sought only if the risk's `own` area is unknown."""
    north, east = point
    on_earth = f"IF(COUNT({north},{east})=2,AND(ABS({north})<=90,ABS({east})<=180),FALSE)"
    sought = form.work("Neighbours: sought", f"IF(AND({own}=0,{on_earth}),1,0)", 0)
    latitudes, longitudes = Column(areas, "latitude"), Column(areas, "longitude")
    reach, size = number(tariff.rules.neighbour_km or float(_FAR)), len(areas.table) + 1
    # A rank is the distance in decimetres and then the row, so that no two areas share one.
    ranks = [
        f"IF(ISNUMBER({lat}),ROUND({_km(point, lat, lon)}*10000,0)*{size}"
        f"+{positions(lat, before)},{_FAR})"
        for (lat, before), (lon, _) in zip(latitudes.parts(), longitudes.parts(), strict=True)
    ]
    rows, weights, zones, previous = [], [], [], "0"
    for count in range(1, min(NEIGHBOURS, int(areas.table["latitude"].count())) + 1):
        label = f"Neighbour {count}"
        following = ",".join(f"IF({rank}>{previous},{rank},{_FAR})" for rank in ranks)
        previous = str(form.work(f"{label}: rank", f"{{=IF({sought}=1,MIN({following}),0)}}", 0))
        row = form.work(f"{label}: row", f"{previous}-{size}*INT({previous}/{size})", 0)
        distance = _km(point, latitudes.at(str(row)), longitudes.at(str(row)))
        km = form.work(f"{label}: km", f"IF({sought}=1,{distance},0)", 0)
        weight = f"IF(AND({sought}=1,{km}<={reach}),1/MAX({km},{CLOSEST_KM})^2,0)"
        zone = f"IF({sought}=1,{Column(areas, 'zone').at(str(row))},0)"
        rows.append(row)
        weights.append(form.work(f"{label}: weight", weight, 0))
        zones.append(form.work(f"{label}: zone", zone, 0))
    votes = []
    for count, mine in enumerate(zones, 1):
        alike = [f"{w}*EXACT({other},{mine})" for w, other in zip(weights, zones, strict=True)]
        votes.append(form.work(f"Neighbour {count}: its zone's weight", "+".join(alike), 0))
    most = f"MAX({','.join(map(str, votes))})"
    leading = [(f"{vote}={most}", str(row)) for vote, row in zip(votes, rows, strict=True)]
    formula = first_of((f"{most}=0", "0"), *leading, otherwise="0")
    return _Neighbours(rows, weights, form.work("Neighbour in the leading zone: row", formula, 0))
