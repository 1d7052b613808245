"""The workbook's tables. On each the column that is charged comes first, in green, and says so."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ratemaking_assets.core.zone_labels import labelled
from ratemaking_assets.report.calculator import Sources, money_format
from ratemaking_assets.tariff import wording
from ratemaking_assets.tariff.as_charged import off_their_zones
from ratemaking_assets.tariff.model import APPLIED, RateTable, Tariff
from ratemaking_assets.tariff.quotes import TITLE, Quotes
from ratemaking_assets.tariff.sheets import MARKED_HEADER, Book, Written

_PERIL_IN_A_TITLE = 14  # characters, of the 31 that a sheet's name may have
_IN_A_CAPTION = 90  # characters: a page's header may have 255, and an ampersand takes two
_CHANGE = "+0.0%;-0.0%;0.0%"
_FORMATS = {
    **dict.fromkeys(["above", "up_to", "above_2", "up_to_2", "zone"], "General"),
    **dict.fromkeys(["reference", "minimum", "maximum"], "General"),
    **dict.fromkeys(["areas", "policies", "policies_unbounded"], "#,##0"),
    **dict.fromkeys(
        ["change_by_zone", "change_by_area", "change", "net", "rises", "falls"], _CHANGE
    ),
    **dict.fromkeys(["current_premium", "uncapped_premium", "new_premium", "amount"], "#,##0.00"),
    **dict.fromkeys(["deviance", "difference"], "0.000000"),
    "exposure": "#,##0.0",
    "weight": "0.000%",
    **dict.fromkeys(["capped", "share"], "0.0%"),
}
# The columns that say what a row applies to, and then those that matter most beside its rate.
_KEYS = ("peril", "by", "area", "name", "zone", "level", "level_2")
_BESIDE = ("current", "indicated", "indicated_lower", "indicated_upper", "held_by")
_BY_PLACE = {name: f"charged by {by}" for by, name in APPLIED.items()}
_NOT_CHARGED = dict.fromkeys(["indicated", "current", "zone_current"], "not charged")
_BEFORE_LIMITS = "before the limits on areas: not charged"
# A factor's sheet that had one of these names would be taken for territory's.
_RESERVED = ("Zones", "Areas", "Regions", "Premium", TITLE)
_EXHIBITS = {
    "Accuracy": "How well the same method predicts claims that it was not fitted on.",
    "Audit": "The checks on proxies and on territory's rules.",
    "Dislocation": "How far premiums move.",
    "Impact": "How far prices move against the current tariff.",
    "Indication": "The overall change that the experience indicates.",
}


@dataclass
class Pages:
    """Adds sheets to `book`, and lists each by name with what it holds."""

    book: Book
    tariff: Tariff
    identity: str
    contents: list[tuple[str, str]] = field(default_factory=list)
    exhibits: list[tuple[str, str]] = field(default_factory=list)

    def caption(self, sheet: Any, subject: str, aside: str = "") -> None:
        """Name the `subject` at the top of every printed page, and the tariff at its foot."""
        header = f'&L&14&"Calibri,Bold"{_literal(subject)}&R{aside}'
        footer = f"&L{_literal(self.tariff.name)}, tariff {self.identity}&RPage &P of &N"
        sheet.set_header(header, {"scale_with_doc": False})
        sheet.set_footer(footer)
        sheet.set_margins(left=0.5, right=0.5, top=0.8, bottom=0.7)

    def add(self, sheet: Any, subject: str, words: str) -> None:
        """Caption and list a sheet of the tariff that is no table."""
        self.caption(sheet, subject)
        self.contents.append((sheet.name, words))
        sheet.set_tab_color(MARKED_HEADER)

    def base_rates(self) -> Written:
        tariff = self.tariff
        formats = {"frequency": "0.000000", "severity": "#,##0.00", "cost": money_format(tariff)}
        by_zone = "By zone, " if tariff.territory else ""
        words = f"{by_zone}{'' if tariff.perils else 'the '}{wording.base_rate(tariff)}."
        charged = {tariff.measures[-1]: "charged"}
        return self._rates(
            "Base rates", tariff.base, charged, words[0].upper() + words[1:], formats
        )

    def rates(self, tariff: Tariff, peril: str = "") -> Sources:
        """A sheet for the zones, for each factor and for the areas; and then for each peril's."""
        territory, areas, regions = tariff.territory, None, None
        if tariff.perils:
            self._total_territory()
            return Sources(perils={n: self.rates(own, n) for n, own in tariff.perils.items()})
        if territory:
            zones = labelled(territory.zones, territory.labels)
            words = f"{len(zones):,} zones, {_range(zones['relativity'])}."
            charged, remarks = {"relativity": "charged by zone"}, {}
            if held := len(off_their_zones(territory)):
                words = f"Not for charging, as {held:,} areas are held off their zone: see Areas."
                charged, remarks = {}, {"relativity": _BEFORE_LIMITS}
            self._rates("Zones", zones, charged, words, peril=peril, remarks=remarks)
        tables = [self._factor(tariff, table, peril) for table in tariff.tables]
        if territory:
            listed = labelled(territory.areas, territory.labels)
            words = (
                f"{len(listed):,} areas with their zones; by area, {_range(listed['relativity'])}."
            )
            areas = self._rates("Areas", listed, _BY_PLACE, words, peril=peril)
        if territory and len(territory.regions):
            words = "For an unknown area in a known region."
            regions = self._rates("Regions", territory.regions, _BY_PLACE, words, peril=peril)
        return Sources(tables, areas, regions)

    def quotes(self, quotes: Quotes) -> None:
        table, money = quotes.table, money_format(self.tariff)
        results = table.columns.difference(quotes.inputs.columns)
        formats = {name: money for name in results if "cost" in name or "premium" in name}
        formats |= {name: "0.000000" for name in results if name.startswith("expected_claims")}
        ways = ["charged by zone", "charged by area"] if len(quotes.prices) > 1 else ["charged"]
        remarks = dict(zip(quotes.prices, ways, strict=True))
        first = [table.columns[0], *quotes.prices]
        table = table[[*first, *table.columns.drop(first)]]
        written = self.book.table(TITLE, table, formats, remarks=remarks, marked=remarks)
        for sheet in written.sheets:
            self.caption(sheet, TITLE, "Green columns are charged")
            sheet.print_area(0, 0, len(table), len(quotes.prices) + len(quotes.inputs.columns))
        words = f"{len(table):,} risks and their prices, to test a rating engine against."
        self.contents.append((written.sheets[0].name, words))

    def exhibit(self, title: str, table: pd.DataFrame) -> None:
        fine = dict.fromkeys(["lower", "upper"], "0.000000") if "deviance" in table else {}
        written = self.book.table(title, table, _formats(table) | fine)
        for sheet in written.sheets:
            self.caption(sheet, title, "An exhibit: it sets no rate")
            sheet.set_tab_color("#9ca3af")
        self.exhibits.append((written.sheets[0].name, _EXHIBITS.get(title.split()[0], "")))

    def _factor(self, tariff: Tariff, table: RateTable, peril: str) -> Written:
        measure, rows = tariff.measures[-1], table.rows
        formats, words = {}, f"{_range(rows[measure]).capitalize()}."
        if table.axes[0].kind == "linear":
            formats = {name: "0.00000000" for name in rows if name not in _FORMATS}
            words = f"A relativity of {rows[measure].iloc[0]:.6f} for each unit."
        remarks = {
            f"level{side}": tariff.label(axis.column)
            for side, axis in zip(("", "_2"), table.axes, strict=False)
        }
        title, charged = tariff.label(table.name), {measure: "charged"}
        return self._rates(title, rows, charged, words, formats, peril, remarks, avoid=_RESERVED)

    def _total_territory(self) -> None:
        """The perils' relativities side by side. Their average is not charged."""
        total, territory = self.tariff, self.tariff.territory
        if territory is None:
            return
        remarks = dict.fromkeys(APPLIED.values(), "average, not charged")
        words = "The perils' relativities side by side, as copies of those on their own sheets."
        areas = labelled(territory.areas, territory.labels)
        if total.has_zones:
            zones = labelled(territory.zones, territory.labels)
            charged = {f"relativity_{name}": "charged by zone" for name in total.perils}
            of_zones = remarks
            mapped = [own.territory for own in total.perils.values() if own.territory]
            if any(len(off_their_zones(own)) for own in mapped):
                charged, of_zones = {}, remarks | dict.fromkeys(charged, _BEFORE_LIMITS)
            self._rates("Zones", zones, charged, words, remarks=of_zones)
        else:
            areas = areas.drop(columns="zone")
        charged = {f"{x}_{name}": how for name in total.perils for x, how in _BY_PLACE.items()}
        self._rates("Areas", areas, charged, words, remarks=remarks)

    def _rates(
        self,
        title: str,
        table: pd.DataFrame,
        charged: Mapping[str, str],
        words: str,
        formats: Mapping[str, str] | None = None,
        peril: str = "",
        remarks: Mapping[str, str] | None = None,
        *,
        avoid: Sequence[str] = (),
    ) -> Written:
        """A table of rates. `charged` says how each such column is, and `words` sum it up."""
        order = [*_KEYS, *["region"] * ("area" not in table), *charged]
        order += [*_BESIDE, "exposure", "flag"] if "match" in table else []
        first = [name for name in order if name in table]
        table = table[[*first, *table.columns.drop(first)]]
        written = self.book.table(
            f"{peril[:_PERIL_IN_A_TITLE]} - {title}" if peril else title,
            table,
            _formats(table) | dict(formats or {}),
            remarks={**_NOT_CHARGED, **(remarks or {}), **charged},
            marked=charged,
            avoid=avoid,
        )
        for sheet in written.sheets:
            aside = "Green columns are charged" if charged else "Charge from the sheet of areas"
            self.caption(sheet, f"{peril}: {title}" if peril else title, aside)
            sheet.set_tab_color(MARKED_HEADER)
            if "area" in table:  # the columns after its weight would make the page illegible
                last = list(table.columns).index("weight")
                sheet.print_area(0, 0, min(len(table), written.rows_each), last)
        self.contents.append((written.sheets[0].name, words))
        return written


def _formats(table: pd.DataFrame) -> dict[str, str]:
    return dict.fromkeys(table.select_dtypes(float).columns, "0.0000") | _FORMATS


def _range(relativities: pd.Series) -> str:
    return f"relativities from {relativities.min():.2f} to {relativities.max():.2f}"


def _literal(words: str) -> str:
    """`words` for a page's header or footer, in which an ampersand starts a code."""
    return words[:_IN_A_CAPTION].replace("&", "&&")
