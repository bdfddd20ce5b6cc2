"""Answers as flat rows, for CSV and for data frames. They work on an answer's JSON, which is what the service keeps."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Literal

Layout = Literal["wide", "tidy"]
"""`wide` has a column for each figure. `tidy` has a row for each, for risk, valuations and a fit's parameters."""

_TERMS = ("id", "index", "series", "type", "maturity", "attach_pct", "detach_pct", "name", "notional", "side")
_DESCRIPTIVE = ("scope", *_TERMS, "maturity_date", "running_bp", "tag", "tags", "currency", "status", "reason")
_REMARKS = ("warnings", "warning_codes", "left_out")


def rows_of(kind: str, answer: dict[str, Any], layout: Layout = "wide") -> list[dict[str, Any]]:
    """The rows of an answer from the route `kind`. Nested fields become columns such as `cs01_by_tenor.5Y`."""
    if layout == "tidy" and kind in TIDY:
        return list(TIDY[kind](answer))
    return [flattened(row) for row in WIDE[kind](answer)]


def flattened(document: Mapping[str, Any]) -> dict[str, Any]:
    return dict(_cells(document, ""))


def _cells(document: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in document.items():
        if isinstance(value, list | tuple) and value and isinstance(value[0], Mapping | list | tuple):
            value = dict(enumerate(value))
        if isinstance(value, Mapping):
            yield from _cells(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", " | ".join(map(str, value)) if isinstance(value, list | tuple) else value


def _without(row: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name, value in row.items() if name not in names}


def _first(row: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: row[name] for name in names if name in row}


def _results(answer: dict[str, Any]) -> Iterable[dict[str, Any]]:
    return answer["results"]


def _scoped(answer: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The trades, then any groups, then the totals."""
    totals = answer["totals"]
    parts = {"trade": answer["results"], "group": answer.get("groups", ()), "book": totals}
    for scope, rows in parts.items():
        for row in [rows] if isinstance(rows, Mapping) else rows:
            named = {contract_name(quote): quote for quote in row.get("quote_risk", ())}
            hedges = {
                field: {name: quote[field] for name, quote in named.items()}
                for field in ("hedge_notional", "pv_change")
            }
            yield {"scope": scope, **_first(row, _TERMS), **row} | ({"quote_risk": hedges} if named else {})


def contract_name(quote: dict[str, Any]) -> str:
    """Such as `5Y 3-7%`, after its market in a book's totals."""
    market = f"{quote['index']}/{quote['series']} " if "index" in quote else ""
    contract = f"{quote['attach_pct']:g}-{quote['detach_pct']:g}%" if "attach_pct" in quote else "index"
    return f"{market}{quote['maturity']} {contract}"


def _tidy_figures(answer: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for row in _scoped(answer):
        terms, remarks = flattened(_first(row, _DESCRIPTIVE)), flattened(_first(row, _REMARKS))
        figures = _without(row, *_DESCRIPTIVE, *_REMARKS)
        figures |= {f"quote_risk.{field}": each for field, each in figures.pop("quote_risk", {}).items()}
        for measure, figure in figures.items() or [(None, None)]:
            for key, value in figure.items() if isinstance(figure, Mapping) else [(None, figure)]:
                yield {**terms, "measure": measure, "key": key, "value": value, **remarks}


def _fit(parameter_set: dict[str, Any]) -> Iterator[dict[str, Any]]:
    order = dict.fromkeys(("type", "maturity", "attach_pct", "detach_pct", "unit", "running_bp"))
    return (order | quote for quote in parameter_set["fit"]["quotes"])


def _parameters(parameter_set: dict[str, Any]) -> Iterator[dict[str, Any]]:
    return ({"parameter": name, "value": value} for name, value in flattened(parameter_set["parameters"]).items())


def _losses(answer: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for result in answer["results"]:
        for loss, probability in zip(result["loss_pct"], result["probability"], strict=True):
            yield {"horizon": result["horizon"], "loss_pct": loss, "probability": probability}


def _defaults(answer: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for number, path in enumerate(answer["results"], start=1):
        for name, years in zip(path["names"] or [None], path["years"] or [None], strict=True):
            yield {"path": number, "name": name, "years": years}


def _findings(answer: dict[str, Any]) -> list[dict[str, Any]]:
    verdict = _first(answer, ("arbitrage_free", "fits_quoted_recovery"))
    kinds = {"conflict": "conflicts", "slip": "slips", "option_arbitrage": "option_arbitrages"}
    rows = [verdict | {"finding": kind} | row for kind, field in kinds.items() for row in answer.get(field, ())]
    return rows or [verdict]


def _comparisons(answer: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for trade in answer["results"]:
        refused = {name: {"refused": reason} for name, reason in trade.get("refused", {}).items()}
        for name, result in (trade["prices"] | refused).items() or [(None, {})]:
            yield {"id": trade["id"], "parameter_set": name, **result, **_first(trade, ["bounds"])}


def _cash_flows(answer: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for scope, field in (("trade", "results"), ("book", "totals")):
        for row in answer[field]:
            for flow in row.get("flows") or [{}]:
                yield {"scope": scope, **_without(row, "flows", "present_value"), **flow}


def _value_at_risk(answer: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for scope, field in (("level", "levels"), ("day", "daily")):
        for total in answer["totals"]:
            for row in total[field]:
                yield {"scope": scope, **_first(total, ["currency"]), **row, **_first(total, ["left_out"])}


WIDE: dict[str, Callable[[dict[str, Any]], Iterable[dict[str, Any]]]] = {
    "prices": _results,
    "risk": _scoped,
    "capital-structures": lambda answer: answer["tranches"],
    "calibrations": _fit,
    "loss-distributions": _losses,
    "default-times": _defaults,
    "implied-correlations": _results,
    "quote-checks": _findings,
    "comparisons": _comparisons,
    "valuations": _scoped,
    "pnl": _scoped,
    "cash-flows": _cash_flows,
    "value-at-risk": _value_at_risk,
    "books": lambda book: ({**_first(trade, _TERMS), **trade} for trade in book["trades"]),
}
"""By the last part of the route."""

TIDY: dict[str, Callable[[dict[str, Any]], Iterable[dict[str, Any]]]] = {
    "risk": _tidy_figures,
    "valuations": _tidy_figures,
    "calibrations": _parameters,
}
