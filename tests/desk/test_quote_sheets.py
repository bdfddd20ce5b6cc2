"""Tranche and index quotes: every ordinary layout gives the same market, and every ambiguous one a named cell."""

import codecs
import datetime as dt
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricing_core import samples
from pricing_core.sheets.cells import SheetError
from tests.desk.sheets import FILES, market, refusal, understand, workbook

INDEX = [{"maturity": "5Y", "spread_bp": 23}, {"maturity": "10Y", "spread_bp": 42}]
TRANCHES = [
    {"maturity": "5Y", "attach_pct": 0, "detach_pct": 3, "upfront_pct": 10.25, "running_bp": 500},
    {"maturity": "5Y", "attach_pct": 3, "detach_pct": 6, "spread_bp": 57},
    {"maturity": "10Y", "attach_pct": 0, "detach_pct": 3, "upfront_pct": 41.1, "running_bp": 500},
    {"maturity": "10Y", "attach_pct": 3, "detach_pct": 6, "spread_bp": 1316.5},
]
CLEAN = """Tenor,Tranche,Upfront,Spread,Running
5Y,Index,,23,
5Y,0-3,10.25,,500
5Y,3-6,,57,
10Y,Index,,42,
10Y,0-3,41.1,,500
10Y,3-6,,1316.5,
"""
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
DASHED = CLEAN.replace("0-3", "0%-3%").replace("3-6", "3–6%")

SAME = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16 with tabs": DASHED.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows code page": DASHED.encode("cp1252"),
    "old mac line ends": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": EUROPEAN,
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "thousands point": EUROPEAN.replace("1316,5", "1.316,5"),
    "thousands space": EUROPEAN.replace("1316,5", "1\u202f316,5"),
    "quoted thousands": CLEAN.replace("1316.5", '"1,316.5"'),
    "title and footer": f"iTraxx run, close of business\n\n{CLEAN}\nSource: our desk\n",
    "empty rows and columns": CLEAN.replace("\n", ",,\n,,,,,,\n"),
    "row numbers": "".join(f"{k or ''},{line}\n" for k, line in enumerate(CLEAN.splitlines())),
    "upper case": CLEAN.upper(),
    "long tenors": CLEAN.replace("5Y", "5 Yr").replace("10Y", "10 years"),
    "signs in cells": CLEAN.replace("41.1", "41.1%").replace("57", "57bp").replace(",,", ",n/a,"),
    "guarded tranches": CLEAN.replace("3-6", '="3-6"').replace("0-3", "'0-3"),
    "coupon under spread": "Tenor,Tranche,Upfront,Spread\n5Y,0-3,10.25,500\n5Y,3-6,0,57\n10Y,0-3,41.1,500\n"
    "10Y,3-6,,1316.5\n5Y,Index,,23\n10Y,Index,-,42",
    "spread under running": "Tenor,Tranche,Upfront,Running\n5Y,0-3,10.25,500\n5Y,3-6,0,57\n10Y,0-3,41.1,500\n"
    "10Y,3-6,,1316.5\n5Y,Index,,23\n10Y,Index,-,42",
    "api names": "maturity,attach_pct,detach_pct,upfront_pct,spread_bp,running_bp\n5Y,0,3,10.25,,500\n5Y,3,6,,57,\n"
    "10Y,0,3,41.1,,500\n10Y,3,6,,1316.5,\n\nmaturity,spread_bp\n5Y,23\n10Y,42",
    "type column": "Tenor,Tranche,Quote,Type,Coupon\n5Y,0-3,10.25,upfront,5%\n5Y,3-6,57,spread,\n5Y,Index,23,bp,\n"
    "10Y,0-3,41.1,Upfront,5%\n10Y,3-6,1316.5,running,\n10Y,Index,42,spread,",
    "tenors across": ",5Y,10Y,Running\n0-3,10.25,41.1,500\n3-6,57,1316.5,\nIndex,23,42,",
    "coupon in the cell": "Tranche,5Y,10Y\nEquity 0-3%,10.25% + 500bp,41.1%+500\n3-6%,57,1316.5\nIndex,23,42",
    "tranches across": "Running,500\n\nTenor,Index,0-3% upfront,3-6%\n5Y,23,10.25,57\n10Y,42,41.1,1316.5",
    "two header rows": "Tranche,5Y,,,10Y,,\n,Upfront,Running,Spread,Upfront,Running,Spread\n"
    "0-3,10.25,500,,41.1,500,\n3-6,,,57,,,1316.5\nIndex,,,23,,,42",
    "a row of units": CLEAN.replace("Running\n", "Running\n,-,%,bp,-\n"),
    "a block for each tenor": "5Y\nTranche,Upfront,Spread\n0-3,10.25,500\n3-6,,57\nIndex,,23\n\n"
    "10Y\nTranche,Upfront,Spread\n0-3,41.1,500\n3-6,,1316.5\nIndex,,42",
    "tenors written once": CLEAN.replace("5Y,0", ",0")
    .replace("5Y,3", ",3")
    .replace("10Y,0", ",0")
    .replace("10Y,3", ",3"),
    "other columns": "".join(f"{line},{k or 'Delta'}\n" for k, line in enumerate(CLEAN.splitlines())),
    "workbook with percent formats": workbook(
        Cover=[["Prepared for the morning meeting"]],
        Quotes=[
            [None, "5Y", "10Y", "Running"],
            ["0-3", (0.1025, "0.00%"), (41.1, '0.0"%"'), (0.05, "0%")],
            ["3-6", (57, '0" bp"'), 1316.5],
            ["Index", 23, 42],
        ],
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_ordinary_files_give_the_same_market(name):
    found = market(SAME[name])
    assert (found["index_quotes"], found["tranche_quotes"]) == (INDEX, TRANCHES)


@pytest.mark.parametrize(
    "file",
    [
        "Tenor,Tranche,Bid,Ask\n5Y,0-3,10.1%,10.4%\n5Y,3-6,56,58",
        "Tranche,5Y\n0-3,10.1/10.4%\n3-6,56 / 58",
        "Tranche,5Y,\n,Bid,Offer\n0-3 (upfront),10.1,10.4\n3-6,56,58",
        "Tenor,Tranche,Upfront,Spread,Bid-ask\n5Y,0-3,10.25,,0.3\n5Y,3-6,,57,2",
        "Tenor,Tranche,Upfront bid,Upfront ask,Spread bid,Spread ask\n5Y,0-3,10.1,10.4,,\n5Y,3-6,,,56,58",
    ],
)
def test_bid_and_ask_give_a_mid_and_a_width(file):
    expected = [TRANCHES[0] | {"bid_ask": 0.3}, TRANCHES[1] | {"bid_ask": 2}]
    assert market(file, running_bp=500)["tranche_quotes"] == expected


@pytest.mark.parametrize("name", samples.names())
def test_every_sample_survives_a_shuffled_sheet(name):
    sample = samples.load(name).model_dump(mode="json", exclude_none=True)
    fields = ["maturity", "attach_pct", "detach_pct", "spread_bp", "upfront_pct", "price_pct", "running_bp", "bid_ask"]
    quotes, dice = sample["index_quotes"] + sample["tranche_quotes"], random.Random(name)
    dice.shuffle(fields)
    dice.shuffle(quotes)
    lines = [fields, *([str(quote.get(field, "")).replace(".", ",") for field in fields] for quote in quotes)]
    found = market("\n".join(map(";".join, lines)), date=sample["date"], convention=sample["convention"])
    for part in ("index_quotes", "tranche_quotes"):
        assert sorted(map(sorted, map(dict.items, found[part]))) == sorted(map(sorted, map(dict.items, sample[part])))


@pytest.mark.parametrize(
    ("file", "cell", "words"),
    [
        (CLEAN.replace("5Y,3-6", "5Y,06-Mar"), "B4", "is a date"),
        (CLEAN.replace("5Y,3-6", "5Y,Dec-22"), "B4", "is a date"),
        (CLEAN.replace("5Y,3-6", "5Y,45357"), "B4", "is a date"),
        (workbook(Q=[["Tranche", "5Y"], ["0-3", "10%"], [dt.datetime(2024, 3, 6), 57]]), "A3", "is a date"),
        (workbook(Q=[["Tenor", "0-3", dt.datetime(2024, 3, 6)], ["5Y", "10%", 57]]), "C1", "is a date"),
        ("Tenor,0-3,06-Mar\n5Y,10%,57", "C1", "is a date"),
        (CLEAN.replace("57", "5 7"), "D4", "not a number"),
        (CLEAN.replace("57", "#REF!"), "D4", "error left by the spreadsheet"),
        (CLEAN.replace("57", "-57"), "D4", "negative"),
        (CLEAN.replace("1316.5", "1,316.5"), "F7", "row 7 has 6 cells"),
        (CLEAN.replace("5Y,3-6,,", "5Y,3-6,"), "D4", "row 4 has 4 cells"),
        (CLEAN.replace("41.1", '"41,1"'), "C6", "decimal comma"),
        (CLEAN.replace("5Y,3-6", "5Y,6-3"), "B4", "must rise"),
        (CLEAN.replace("10Y,3-6", "5Y,3-6"), "D7", "cell D4 already quotes"),
        (CLEAN.replace("10Y,3-6", "60M,3-6"), "D7", "cell D4 already quotes"),
        (CLEAN.replace("10Y,3-6", ",3-6"), "A7", "maturity is missing"),
        (CLEAN.replace("41.1", "411"), "C6", "less than or equal to 100"),
        ("Tenor,Tranche,Upfront,Running\n5Y,0-3,30,100\n5Y,3-6,,100", "D3", "coupon of a missing upfront"),
        (CLEAN.replace("Upfront", "Upfrnt"), "C1", "resembles 'upfront'"),
        (CLEAN.replace("Running", "Spread"), "E1", "means the same"),
        ("Tenor,Tranche,Bid,Ask\n5Y,3-6,58bp,56bp", "C2", "above the ask"),
        ("Tenor,Tranche,Bid,Ask\n5Y,3-6,58bp,n/a", "C2", "only the bid"),
        ("Tenor,Tranche,Spread,Recovery\n5Y,3-6,57,500", "D2", "recovery of '500' is impossible"),
        ("Tenor,Tranche,Quote,Running\n5Y,Index,101.2,500", "C2", "a spread, an upfront or a price"),
        (workbook(Q=[["Tranche", "5Y"], ["0-3", "10%"], ["3-6", "=50+7"]]), "B3", "no saved result"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_a_fault_names_its_cell_and_cause(file, cell, words):
    error = refusal(file)
    assert error.cell.address == cell
    assert f"cell {cell}" in error.message
    assert words in error.message


@pytest.mark.parametrize(
    ("file", "option", "answer", "field", "value"),
    [
        ("Tranche,5Y\n0-3,10.25\n3-6,57", "upfront_tranches", "0-3", "upfront_pct", 10.25),
        ("Tranche,5Y\n0-3,910\n3-6,57", "upfront_tranches", "none", "spread_bp", 910),
        ("Tranche,5Y Spread\n0-3,10.25\n3-6,57", "upfront_tranches", "0-3", "upfront_pct", 10.25),
        ("Tranche,5Y Spread\n0-3,10.25%\n3-6,57", "upfront_tranches", "0-3", "upfront_pct", 10.25),
        ("Tranche,5Y (bp)\n0-3,10.25\n3-6,57", "upfront_tranches", "0-3", "upfront_pct", 10.25),
        ("Tranche,5Y,Running\n0-3,30,100\n12-100,45,100", "upfront_tranches", "0-3", "upfront_pct", 30),
        ("Tenor,Tranche,Upfront\n5Y,0-3,0.411", "upfront_unit", "decimal", "upfront_pct", 41.1),
        ("Tenor,Tranche,Upfront (%)\n5Y,0-3,0.411", "upfront_unit", "percent", "upfront_pct", 0.411),
        ("Tenor,Tranche,Spread\n5Y,3-6,0.0057", "spread_unit", "decimal", "spread_bp", 57),
        ("Tenor,Attach,Detach,Spread\n5Y,0.03,0.07,57", "strike_unit", "decimal", "detach_pct", 7),
        ('Tenor,Tranche,Spread\n5Y,3-6,"1,316"', "decimal_mark", "point", "spread_bp", 1316),
        ("Tenor;Tranche;Spread\n5Y;3-6;57.125", "decimal_mark", "point", "spread_bp", 57.125),
        ("Tenor,Tranche,Spread\n5,3-6,57", "tenor_unit", "years", "maturity", "5Y"),
        ("Tranche,Spread\n3-6,57", "maturity", "7Y", "maturity", "7Y"),
        ("Maturity,Tranche,Spread\n06/12/2011,3-6,57", "date_order", "day_first", "maturity", "2011-12-06"),
        ("Maturity,Tranche,Spread\n06/12/2011,3-6,57", "date_order", "month_first", "maturity", "2011-06-12"),
        ("Tenor,Tranche,Spread,Our spread\n5Y,3-6,57,60", "ignore", "our spread", "spread_bp", 57),
    ],
)
def test_what_is_ambiguous_is_asked_and_never_guessed(file, option, answer, field, value):
    error = refusal(file, running_bp=500)
    assert (error.option, error.cell is not None) == (option, True)
    assert market(file, running_bp=500, **{option: answer})["tranche_quotes"][0][field] == value


def test_a_missing_quote_is_left_out_and_noted():
    understood = understand(CLEAN.replace("10.25", "n/a").replace("1316.5", "#N/A"))
    assert understood.drafts[0].document["tranche_quotes"] == TRANCHES[1:3]
    assert len(understood.notes) == 2


def test_an_index_quoted_by_price():
    quotes = market("Tenor,Price,Coupon\n5Y,101.25,500")["index_quotes"]
    assert quotes == [{"maturity": "5Y", "price_pct": 101.25, "running_bp": 500}]


@pytest.mark.parametrize("day", ["2007-01-30", "30/01/2007", "1/30/07", "30.01.2007", "30-Jan-07", "20070130"])
def test_dates(day):
    assert market(f"Date,Tenor,Spread\n{day},5Y,23", date=None)["date"] == "2007-01-30"


def test_a_history_gives_a_market_for_each_date_and_one_date_settles_the_order_of_all():
    file = "Date,Tenor,Index,3-6 (bp)\n02/01/2007,5Y,23,57\n30/01/2007,5Y,24,59"
    found = [draft.document for draft in understand(file, date=None).drafts]
    assert [(day["date"], day["tranche_quotes"][0]["spread_bp"]) for day in found] == [
        ("2007-01-02", 57),
        ("2007-01-30", 59),
    ]
    assert market(file, date="2007-01-02") == found[0]
    assert refusal(file, date="2007-01-03").option == "date"


@pytest.mark.parametrize("missing", ["n/a", "NaN", ""])
def test_a_width_without_its_quote_is_no_quote(missing):
    file = f"Tenor,Tranche,Spread (bp),Bid-ask\n3Y,Index,{missing},1\n5Y,Index,23,0.5"
    assert market(file)["index_quotes"] == [{"maturity": "5Y", "spread_bp": 23, "bid_ask": 0.5}]


def test_a_file_with_nothing_understood_says_which_headings_are():
    assert "Zero rate" in str(refusal("Date,2007-01-30\n\nTenor,Niveau\n5Y,23\n7Y,30"))


_PIECES = [*',;\t\n"%-/+.()#', "", "0", "1e99", "9999Y", "n/a", "Index", "5Y", "Bid", "Rate", "Name", "Date", "\n\n"]
_TEXTS = [file for file in SAME.values() if isinstance(file, str)] + [
    path.read_text() for path in sorted(FILES.iterdir())
]
_EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from(_PIECES), st.sampled_from((0, 1, 3, 8))), min_size=1, max_size=3
)


@settings(max_examples=200)
@given(st.sampled_from(_TEXTS), _EDITS)
def test_damaged_files_are_read_or_refused_and_never_crash(text, edits):
    for share, piece, length in edits:
        at = int(share * len(text))
        text = text[:at] + piece + text[at + length :]
    try:
        outcome = understand(text, index=None, series=None, date=None, pool_size=None).drafts
    except SheetError as error:
        outcome = error.message
    assert outcome
