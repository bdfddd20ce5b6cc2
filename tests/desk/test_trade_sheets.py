"""Trades from a sheet."""

import datetime as dt

import pytest
from pydantic import TypeAdapter

from app.sheets.templates import template
from pricing_core import Trade
from pricing_core.books.trades import TradeBook
from pricing_core.sheets import SheetError
from pricing_core.sheets.books import TradeSheetOptions, read_trades
from pricing_core.sheets.trade_cells import notional
from tests.desk.sheets import workbook

TRANCHE = {"type": "tranche", "maturity": "5Y", "attach_pct": 3, "detach_pct": 7}
SOLD = TRANCHE | {"notional": 1e7, "side": "sell_protection"}


def trades(file, **options):
    return read_trades(file if isinstance(file, bytes) else file.encode(), "b.csv", TradeSheetOptions(**options)).trades


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("Tranche,Tenor,Side,Notional\n3-7%,5Y,sell protection,10m", {}),
        ('Product,Term,B/S,Size\n3-7,5 yr,Sold,"10,000,000"', {}),
        ("Attach;Detach;Maturity;Direction;Notional\n3;7;5Y;long risk;10.000.000,00", {}),
        ("Tranche\tTenor\tProtection\tNotional (USD mm)\nMezz 3-7\t5Y\tshort\t10", {}),
        ("Our book\n\nTranche,Tenor,Side,Notional,MTM\n3-7,5Y,Long,$10MM,5\nTotal,,,10m,5", {"long_means": "risk"}),
        ("Tranche,Tenor,Notional\n3-7,5Y,(0.01bn)", {"long_means": "protection"}),
        ("type,maturity,attach_pct,detach_pct,side,notional\ntranche,5Y,3,7,sell_protection,1e7", {}),
        (
            workbook(
                Book=[["Attach", "Detach", "Tenor", "Side", "Notional"], [(0.03, "0%"), (0.07, "0%"), "5Y", "S", 10**7]]
            ),
            {},
        ),
    ],
    ids=range(8),
)
def test_ways_of_writing_one_trade(file, options):
    assert trades(file, **options) == [SOLD]


def test_what_a_book_adds_to_a_trade():
    rows = [
        ["Trade ID", "Index", "Tranche", "Tenor", "Maturity", "Coupon", "Trade date", "Traded price", "Tags", "Desk"],
        [
            17,
            "CDX.NA.HY.45",
            "15-25%",
            "5Y",
            dt.date(2030, 12, 20),
            (0.05, "0%"),
            dt.date(2026, 1, 15),
            103.25,
            "a; b",
            "NY",
        ],
    ]
    assert trades(workbook(Book=rows)) == [
        {"id": "17", "type": "tranche", "index": "cdx-na-hy", "series": 45, "attach_pct": 15, "detach_pct": 25}
        | {"maturity": "2030-12-20", "running_bp": 500, "trade_date": "2026-01-15", "traded_upfront_pct": -3.25}
        | {"tags": ["a", "b", "desk=NY"]}
    ]


EVERY_TYPE = [
    TRANCHE | {"start": "1Y", "running_bp": "standard"},
    {"type": "index", "maturity": "2030-12-20", "running_bp": 100},
    {"type": "cds", "maturity": "5Y", "quoted_spread_bp": 210, "running_bp": 500, "recovery": 0.3},
    {"type": "bond", "maturity": "5Y", "name": "Alder", "side": "short"},
    {"type": "nth_to_default", "maturity": "5Y", "rank": 2, "names": ["Alder", "Birch, Inc"]},
    {
        "type": "index_option",
        "maturity": "5Y",
        "expiry": "3M",
        "right": "buy_protection",
        "strike_price_pct": 104,
        "price_bp": 80,
        "method": "black_price",
    },
    {
        "type": "cds_option",
        "maturity": "5Y",
        "expiry": "3M",
        "right": "sell_protection",
        "name": "Alder",
        "strike_bp": 200,
        "volatility": 0.6,
        "knock_out": False,
    },
    TRANCHE
    | {"type": "tranche_option", "expiry": "1Y", "right": "buy_protection", "strike_bp": 150, "exercise_on": "jumps"},
    TRANCHE
    | {
        "type": "leveraged_super_senior",
        "loss_cap": 0.1,
        "trigger_defaults": 5,
        "checks_per_period": 2,
        "trigger_changes": [{"after": "2Y", "trigger_defaults": 8}],
    },
]


def test_every_type_of_trade_under_the_fields_own_names():
    expected = [{"side": "buy_protection"} | trade for trade in EVERY_TYPE]
    fields = list({field: None for trade in expected for field in trade})
    written = {"names": "Alder; Birch, Inc", "trigger_changes": "2Y:8"}
    rows = [[written.get(field, trade[field]) if field in trade else None for field in fields] for trade in expected]
    assert trades(workbook(Trades=[fields, *rows])) == expected
    assert {trade["type"] for trade in expected} == TypeAdapter(Trade).json_schema()["discriminator"]["mapping"].keys()


def test_the_template():
    found = trades(template("book.csv")[0])
    assert len(TradeBook.model_validate({"trades": found}).series) == 3
    assert [trade["type"] for trade in found] == ["tranche", "index", "tranche", "cds", "index_option"]
    assert found[1].items() >= {"index": "itraxx-europe", "notional": 74e6, "tags": ["correlation", "hedge"]}.items()
    assert found[4].items() >= {"side": "long", "right": "buy_protection", "strike_bp": 60, "volatility": 0.48}.items()


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("3-7,5Y,long,10m", "cell C2: 'long' does not say whether"),
        ("3-7,5Y,sell,-10m", "cell D2: a negative notional beside a side"),
        ("3-7,5Y,,10m", "cell C2: the side is missing"),
        ("3-7,5Y,flat,10m", "cell C2: 'flat' is not a side"),
        ("3-7,5Y,buy,ten", "cell D2: 'ten' is not a notional"),
        ("3-7,5Y,buy,10,000,000", "cell E2: '000' stands under no heading"),
        ("07-Mar,5Y,buy,10m", "cell A2: '07-Mar' is a date"),
        ("3-7,5,buy,10m", "cell B2: the maturity '5' has no unit"),
        ("3-7,,buy,10m", "cell A2: this trade has no maturity"),
        (",5Y,buy,10m\n3-7,5Y,buy,10m", "cell A2: nothing says what this trade is"),
    ],
)
def test_a_refusal_names_the_cell_and_the_cause(row, words):
    with pytest.raises(SheetError, match=f"b.csv, {words}"):
        trades(f"Tranche,Tenor,Side,Notional\n{row}")


def test_the_faults_of_all_rows_come_together_and_a_misspelt_heading_is_one():
    with pytest.raises(SheetError) as caught:
        trades("Tranche,Tenor,Notional\n3-7,5Y,x\n3-7,5Y,1m\n3-7,soon,1m")
    assert [error.cell.row for error in (caught.value, *caught.value.others)] == [2, 4]
    with pytest.raises(SheetError, match="Head it notional"):
        trades("Tranche,Tenor,Notionl\n3-7,5Y,1m")


def test_a_typed_notional():
    assert [notional(text) for text in ("10m", "2.5MM", "500k", "10,000,000", "1e7", "1bn")] == [
        1e7,
        2.5e6,
        5e5,
        1e7,
        1e7,
        1e9,
    ]
    for text in ("1,5m", "ten", "10x", "nan", ""):
        with pytest.raises(ValueError, match="not a notional"):
            notional(text)
