"""The adding up of trades' results."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from pricing_core.books.options import Conversion, Grouping
from pricing_core.books.results import ValuationTotal
from pricing_core.books.trades import BookedTrade
from pricing_core.cautions import Caution

Row = dict[str, Any]
"""The fields of one trade's result."""

_T = TypeVar("_T")
_COVERAGE = {"currency", "trades", "left_out"}
_SUMMED = [name for name in ValuationTotal.model_fields if name not in {*_COVERAGE, "standard_error", "quote_risk"}]
_MOST_NAMED = 5


def gathered(pairs: Iterable[tuple[Hashable, _T]]) -> dict[Any, list[_T]]:
    groups: dict[Hashable, list[_T]] = {}
    for key, item in pairs:
        groups.setdefault(key, []).append(item)
    return groups


def by_currency(rows: Iterable[Row], conversion: Conversion) -> Iterator[tuple[Row, list[tuple[Row, float]]]]:
    """For each total: what it covers, and the rows in it with the factors that convert them."""
    for currency, own in gathered((conversion.into(row["currency"])[0], row) for row in rows).items():
        counted = [(row, conversion.into(row["currency"])[1]) for row in own if row["status"] in ("live", "ended")]
        left_out = [row["id"] for row in own if row["status"] == "unpriced"]
        yield {"currency": currency, "trades": len(counted), "left_out": left_out}, counted


def summed(rows: Iterable[tuple[Mapping[str, Any], float]], fields: Sequence[str]) -> Row:
    """The sums of some fields, each a number or a dictionary of numbers. A field that no row has is left out."""
    total: Row = {}
    for row, factor in rows:
        for name in fields:
            figure = row.get(name)
            if isinstance(figure, dict):
                sums = total.setdefault(name, {})
                for key, value in figure.items():
                    sums[key] = sums.get(key, 0.0) + factor * value
            elif figure is not None:
                total[name] = total.get(name, 0.0) + factor * figure
    return total


def valuation_totals(rows: Iterable[Row], conversion: Conversion) -> list[Row]:
    totals = []
    for total, counted in by_currency(rows, conversion):
        total |= {"pv": 0.0, **summed(counted, _SUMMED), "quote_risk": _quote_risk(counted) or None}
        hedged = [(row, 1.0) for row, _ in counted if row.get("hedge_notional") is not None]
        one_series = len({(row["index"], row["series"]) for row, _ in hedged}) == 1
        total["hedge_notional"] = summed(hedged, ["hedge_notional"])["hedge_notional"] if one_series else None
        totals.append(total)
    return totals


def valuation_groups(
    rows: Sequence[Row], trades: Sequence[BookedTrade], group_by: Sequence[Grouping], conversion: Conversion
) -> list[Row]:
    fields = [name for name in ("index", "series", "maturity", "tag") if name in group_by]
    if "series" in fields and "index" not in fields:
        fields.insert(0, "index")

    def keys(row: Row, trade: BookedTrade) -> set[tuple[Any, ...]]:
        facts = {**row, "maturity": trade.maturity if row["status"] != "unpriced" or "-" in trade.maturity else None}
        return {tuple((facts | {"tag": tag})[name] for name in fields) for tag in trade.tags or [None]}

    groups = gathered((key, row) for row, trade in zip(rows, trades, strict=True) for key in keys(row, trade))
    order = sorted(groups, key=lambda key: [(part is None, part) for part in key])
    return [
        dict(zip(fields, key, strict=True)) | total
        for key in order
        for total in valuation_totals(groups[key], conversion)
    ]


def left_out_warning(rows: Iterable[Row]) -> list[Caution]:
    unpriced = [row for row in rows if row["status"] == "unpriced"]
    if not unpriced:
        return []
    ids = ", ".join(row["id"] for row in unpriced[:_MOST_NAMED]) + (" and others" * (len(unpriced) > _MOST_NAMED))
    count = "one trade" if len(unpriced) == 1 else f"{len(unpriced)} trades"
    message = f"The totals leave out {count} that could not be priced: {ids}. The first reason: {unpriced[0]['reason']}"
    return [Caution("trades-left-out", message)]


def _quote_risk(rows: Iterable[tuple[Row, float]]) -> list[Row]:
    quotes: dict[Hashable, Row] = {}
    for row, factor in rows:
        place = {"index": row["index"], "series": row["series"]}
        for risk in row.get("quote_risk") or ():
            key = (*place.values(), risk.maturity, risk.attach_pct, risk.detach_pct)
            if key not in quotes:
                quotes[key] = {**vars(risk), **place, "hedge_notional": 0.0, "pv_change": 0.0}
            quotes[key]["hedge_notional"] += risk.hedge_notional
            quotes[key]["pv_change"] += factor * risk.pv_change
    return list(quotes.values())
