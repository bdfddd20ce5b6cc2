"""The kinds of file that desks have. Every name and number in tests/data/sheets is made up."""

import datetime as dt
import io
import warnings

import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

from pricing_core import Market, samples
from pricing_core.sheets import SheetError, SheetNote, read_markets
from pricing_core.sheets.options import ImportOptions
from pricing_core.sheets.reader import Upload, read_files
from pricing_core.sheets.writer import market_sheet
from tests.desk.sheets import FILES, workbook
from tests.support.markets import every_form

IG, HY = {"index": "cdx-na-ig", "series": 45}, {"index": "cdx-na-hy", "series": 45}


def read(file, **options):
    content = file if isinstance(file, bytes) else file.encode() if "\n" in file else (FILES / file).read_bytes()
    return read_files([Upload("", content)], ImportOptions(**options))


def asked(file, **options):
    with pytest.raises(SheetError) as caught:
        read(file, **options)
    return [(error.option, *error.choices) for error in (caught.value, *caught.value.others)]


def summary(market):
    """Each quote by its contract, each name by its name, and the curve of rates."""
    found = {}
    for quote in (*market.get("index_quotes", ()), *market.get("tranche_quotes", ())):
        fields = dict(quote)
        strikes = f"{fields.pop('attach_pct'):g}-{fields.pop('detach_pct'):g}" if "attach_pct" in quote else "index"
        found[f"{fields.pop('maturity')} {strikes}"] = fields
    for name in market.get("pool", {}).get("names", ()):
        found[name["name"]] = {
            field: value for field, value in name.items() if value and field not in ("name", "recovery")
        }
    return found | {kind: curve for kind, curve in market.get("discount", {}).items() if kind != "rate"}


def spread(value, **more):
    return {"spread_bp": value, **more}


def points(value, coupon=100, **more):
    return {"upfront_pct": value, "running_bp": coupon, **more}


def price(value, **more):
    return {"price_pct": value, "running_bp": 500, **more}


def par(**by_tenor):
    return {"spreads_bp": {f"{tenor[1:]}Y": value for tenor, value in by_tenor.items()}}


CEDAR = {"upfronts_pct": {"5Y": 28.5}, "running_bp": 500}
TWO_NAMES = {"Alder": par(y3=31, y5=52), "Birch": par(y3=44, y5=75)}
THREE_TRANCHES = {"5Y 0-3": points(26.1), "5Y 3-7": points(4.2), "5Y 7-15": spread(77)}
PRICES = {
    "5Y index": price(106.85, bid_ask=0.1),
    "5Y 0-15": price(52.5, bid_ask=0.5),
    "5Y 15-25": price(103.25, bid_ask=0.5),
    "5Y 25-35": price(114.6, bid_ask=0.4),
    "5Y 35-100": price(119.75, bid_ask=0.1),
}
RUN = {
    "5Y index": spread(53),
    "5Y 0-3": points(26.15, bid_ask=0.3, delta=7.4),
    "5Y 3-6": points(4.25, bid_ask=0.2, delta=3.5),
    "5Y 6-12": spread(103.5, bid_ask=3, delta=2.05),
    "5Y 12-100": spread(24.05, bid_ask=0.5, delta=0.63),
}
READINGS = {
    "name-in-points.csv": (
        {"running_bp": 500},
        {"Alder": par(y5=210), "Birch": par(y5=340), "Cedar": CEDAR, "Damson": par(y5=415)},
    ),
    "quote-convention-column.csv": ({"running_bp": 500}, {"Alder": par(y5=210), "Birch": par(y5=340), "Cedar": CEDAR}),
    "index-price-bare.csv": ({}, {"5Y index": price(106.85), "5Y 0-15": price(52.5), "5Y 15-25": price(103.25)}),
    "prices-bid-ask.csv": ({"quoted_as": "price", "running_bp": 500}, PRICES),
    "underscored-strikes.csv": (
        {"running_bp": 100},
        {"5Y 0-3": points(26), "5Y 3-6": points(4.5), "5Y 6-12": spread(101)},
    ),
    "index-column-only.csv": ({}, {"3Y index": spread(31), "5Y index": spread(52.5)}),
    "quoted-spread-heading.csv": (
        {},
        {
            "3Y index": {"quoted_spread_bp": 160, "running_bp": 500},
            "5Y index": {"quoted_spread_bp": 246, "running_bp": 500},
        },
    ),
    "one-correction.csv": ({}, {"5Y 3-6": points(7)}),
    "named-tranches.csv": (IG, {"5Y index": spread(49.5), **THREE_TRANCHES}),
    "bare-bid-ask.csv": (IG, {"5Y index": spread(49.5, bid_ask=0.2), **THREE_TRANCHES}),
    "upfront-beside-spread.csv": ({"running_bp": 100}, {"5Y 0-3": points(26.1), "5Y 7-15": spread(77)}),
    "bid-ask-last.csv": ({}, {"5Y index": spread(49.6, bid_ask=0.4)}),
    "composite.csv": ({"tier": "SNRFOR"}, {"ALD": par(y3=31, y5=52), "BIR": par(y3=44, y5=75)}),
    "term-and-maturity.csv": ({}, {"2030-12-20 0-3": points(25)}),
    "curve-heading.csv": ({}, {"ois_rates": {"1Y": 0.0352, "5Y": 0.0331}}),
    "side-by-side.csv": ({}, TWO_NAMES),
    "reference-column.csv": ({}, {"5Y index": spread(52), "5Y 0-3": points(22.5), "5Y 3-6": points(3.4)}),
    "bid-ask-with-coupon.csv": (
        {"upfront_tranches": "0-3"},
        {
            "5Y index": spread(52.5, bid_ask=0.2),
            "5Y 0-3": points(22.5, bid_ask=0.4),
            "5Y 12-100": spread(25, bid_ask=1),
        },
    ),
    "index-price-no-coupon.csv": ({}, {"5Y index": price(106.85), "5Y 0-15": price(52.5)}),
    "names-with-upfront.csv": ({}, {"Alder": par(y5=210), "Cedar": CEDAR}),
    "defaulted-name.csv": ({}, {"Alder": par(y5=210), "Cedar": {"default": {"date": "2026-01-20", "recovery": 0.125}}}),
    "horizon-column.csv": ({}, {"Alder": par(y3=31, y5=52)}),
    "names-across.csv": ({}, TWO_NAMES),
    "width-beside-percent.csv": ({}, {"5Y 0-3": points(22.5, bid_ask=0.5)}),
    "dealer-run.txt": ({}, RUN),
}


@pytest.mark.parametrize("file", READINGS)
def test_each_kind_of_file_is_read(file):
    options, expected = READINGS[file]
    (draft,) = read(file, **options).drafts
    assert summary(draft.document) == expected


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("upfront-beside-spread.csv", "par spread of 0-3% was left out"),
        ("bid-ask-last.csv", "Last was left out"),
        ("side-by-side.csv", "cell F2: the cells from '1Y' on, beyond an empty column"),
        ("index-column-only.csv", "set spread_type to quoted"),
        ("dealer-run.txt", "100 bp, the standard coupon"),
    ],
)
def test_what_is_left_out_or_assumed_is_noted(file, words):
    assert any(words in note for note in read(file).notes)


def test_what_the_files_settle_and_what_they_leave_open():
    assert read("name-in-points.csv").drafts[0].missing.keys() == {"running_bp"}
    assert read("defaulted-name.csv").drafts[0].missing == {}
    assert read("curve-heading.csv").drafts[0].document["currency"] == "USD"
    (run,) = read("dealer-run.txt").drafts
    assert run.document.items() >= {"index": "itraxx-europe", "series": 44, "date": "2026-02-18"}.items()
    assert run.missing.keys() == {"rate"}
    assert asked("composite.csv") == [("tier", "SNRFOR", "SUBLT2")]
    assert summary(read("composite.csv", tier="sublt2").drafts[0].document)["BIR"] == par(y3=81, y5=132)


@pytest.mark.parametrize(
    "options", [{}, {"upfront_tranches": "0-15"}, {"upfront_tranches": "none"}, {"upfront_tranches": "all"}]
)
def test_bare_prices_are_never_taken_for_spreads_or_upfronts(options):
    assert asked("prices-bid-ask.csv", **options)[0] == ("quoted_as", "price", "upfront", "spread")


def test_a_catalogued_index_needs_no_option_for_its_prices():
    file = (FILES / "prices-bid-ask.csv").read_text().replace("demo-hy\nSeries,7", "CDX.NA.HY.45")
    (draft,) = read(file).drafts
    assert (draft.document["index"], draft.document["series"], summary(draft.document)) == ("cdx-na-hy", 45, PRICES)


def test_a_coupon_given_for_a_name_does_not_reach_the_tranches_of_a_catalogued_series():
    tranches, names = "Tenor,0-3 upfront\n5Y,26.1\n", "Name,5Y\nCedar,28.5 pts\n"
    both, alone = (
        summary(read(file, running_bp=500, **IG).drafts[0].document) for file in (f"{tranches}\n{names}", tranches)
    )
    assert (both, alone) == ({"5Y 0-3": points(26.1), "Cedar": CEDAR}, {"5Y 0-3": points(26.1, 500)})


def test_bare_spreads_can_be_read_as_quoted_ones():
    found = read("Tenor,Spread\n5Y,51\n\nName,5Y,Coupon\nA,900,500\n", spread_type="quoted", **IG).drafts[0].document
    assert summary(found) == {
        "5Y index": {"quoted_spread_bp": 51, "running_bp": 100},
        "A": {"quoted_spreads_bp": {"5Y": 900}, "running_bp": 500},
    }


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("Tenor,0/3 UF,Mezz 3 7 upf,SuperSenior_7_15_Sprd\n5Y,26.1,4.2,77", THREE_TRANCHES),
        ("Tenor,0-3,3-7,7-15\n5Y,26.1,4.2,77", THREE_TRANCHES),
        ("Tenor,0-3,3-7\n5Y,770,35", {"5Y 0-3": spread(770), "5Y 3-7": spread(35)}),
        ("Tenor,Strk,Lvl,Base Corr,DV01\n5Y,0-3,26.1,0.4,3", {"5Y 0-3": points(26.1)}),
        ("Coupon,500,bp\nDate,2026-02-18,checked\n\nName,5Y\nCedar,28.5 pts", {"Cedar": CEDAR}),
        ("Name,3Y,5Y\nAlder,31,52,,1Y,3.5\n\nBirch,44,75,,5Y,3.3\n,,,,7Y,3.4", TWO_NAMES),
        ("Index,Tenor\n51.5,5Y", {"5Y index": spread(51.5)}),
        ("Index,Tenor,0-3 upfront\n0,5Y,26.1", {"5Y 0-3": points(26.1)}),
        ("index,Tenor,Tranche,Upfront\n17,5Y,0-3,26.1", {"5Y 0-3": points(26.1)}),
        ("Tenor,Index_Mid,Index_0_100_Spread\n5Y,51.5,51.97", {"5Y index": spread(51.5)}),
        (
            "Security,CDX IG CDSI S45 5Y Corp\nEnd Date,2/18/2026\n\nDate,PX_LAST\n2/18/2026,51.5",
            {"5Y index": spread(51.5)},
        ),
        (
            "Name,Series,Term,Composite Price,Composite Spread,Model Spread\nCDX.NA.IG,45,5Y,102.2%,0.51%,0.52%",
            {"5Y index": spread(51)},
        ),
        ("Tenor,Ticker,PX_BID,PX_ASK\n1Y,USOSFR1 Curncy,3.51,3.53", {"ois_rates": {"1Y": 0.0352}}),
        ("Tenor,USD SOFR,EUR ESTR\n1Y,3.5,2", {"ois_rates": {"1Y": 0.035}}),
        ("Tenor,Date,OIS rate\n1Y,2027-02-22,3.5\n2Y,2028-02-22,3.4", {"ois_rates": {"1Y": 0.035, "2Y": 0.034}}),
        ("Name,3Y,5Y,,Tenor,SOFR\nAlder,31,52,,1Y,3.5\nBirch,44,75,,,", TWO_NAMES | {"ois_rates": {"1Y": 0.035}}),
        (",Alder,Birch\n3Y,31,44\n5Y,52,75\nRecovery,40%,30%", TWO_NAMES),
        ("Name    3Y   5Y\nAlder   31   52\nBirch   44   75", TWO_NAMES),
        ("Name,5Y,Unit\nAlder,210,bp\nCedar,28.5 + 500,pts", {"Alder": par(y5=210), "Cedar": CEDAR}),
        ("Name,5Y Spread,Upfront,Cpn\nAlder,210,,5\nCedar,1508,28.5,5", {"Alder": par(y5=210), "Cedar": CEDAR}),
        ("Name,5Y Price,Coupon\nCedar,71.5,500", {"Cedar": {"prices_pct": {"5Y": 71.5}, "running_bp": 500}}),
        ("shortname,tenor,parspread,compositedepth5y\nAlder,5Y,2.1%,3", {"Alder": par(y5=210)}),
    ],
    ids=lambda value: value.split("\n")[0][:30] if isinstance(value, str) else "",
)
def test_other_files_of_these_kinds(file, expected):
    assert summary(read(file, **IG).drafts[0].document) == expected


@pytest.mark.parametrize(
    ("file", "option"),
    [
        ("Name,5Y,Flag\nA,210,S\nC,28.5,U", "ignore"),
        ("Name,5Y,Comment\nA,210,wider\nC,28.5,trades in points upfront", "ignore"),
        ("Name,5Y,Upfront?\nA,210,N\nC,28.5,Y", "ignore"),
        ("Name,5Y\nA,210\nC,28.5%", "spread_unit"),
        ("Tenor,Tranche,Upfront\n5Y,0-3,26\n\nLaufzeit,Zins\n1Y,3.5\n5Y,3.3", "ignore"),
        ("Tenor,Equity upfront,Index\n5Y,26,51", "ignore"),
        ("Tenor,Equity,Mezz,Senior\n5Y,26,4,77", "headings"),
        ("Tenor,0-3,3-7,7-15\n5Y,26,4.2,-1.1", "upfront_tranches"),
        ("Tenor,Index,Equity,3-7\n5Y,51,26,4", "ignore"),
        ("Tenor,Tranche,Niveau,Coupon\n5Y,0-3,26,100", "ignore"),
        ("Tenor,3-7\n5Y,95", "upfront_tranches"),
        ("Tenor,Index\n5Y,0.52%", "quoted_as"),
        ("Tenor,Index price\n5Y,52", "quoted_as"),
        ("IG45 5Y\n0-3 26/26.3\nMezz 4.15/4.35", "ignore"),
        ("IG45 5Y\n0-3 26.00/30", None),
        ("IG45 5Y\n0-3 26.1 7.4", None),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_could_change_a_number_is_asked(file, option):
    assert asked(file, **IG)[0][0] == option


def test_a_sheet_that_is_not_understood_can_be_left_out_or_given_headings():
    file = workbook(Quotes=[["Tenor", "Index"], ["5Y", 51]], Taux=[["Durée", "Taux"], ["1Y", 3.5]])
    assert asked(file) == [("ignore",)]
    assert summary(read(file, ignore="Taux").drafts[0].document) == {"5Y index": spread(51)}
    renamed = read(file, headings="Durée=Tenor,Taux=OIS rate").drafts[0].document
    assert renamed["discount"] == {"ois_rates": {"1Y": 0.035}}


def test_all_open_questions_come_in_one_answer():
    file = "Date,Tenor,Tranche,Spread,Our spread,Upfrnt\n01/02/2026,5,0.03-0.06,0.0057,0.006,1"
    assert [option for option, *_ in asked(file)] == [
        "ignore",
        "date_order",
        "tenor_unit",
        "strike_unit",
        "spread_unit",
    ]
    rows = ("SNRFOR,USD,XR14", "SUBLT2,USD,XR14", "SNRFOR,EUR,MM14", "SNRFOR,USD,MR14")
    composite = "Ticker,Spread5y,Tier,Ccy,DocClause\n" + "\n".join(f"A,{k + 50},{row}" for k, row in enumerate(rows))
    assert asked(composite) == [
        ("tier", "SNRFOR", "SUBLT2"),
        ("currency", "USD", "EUR"),
        ("doc_clause", "XR14", "MR14"),
    ]
    assert summary(read(composite, tier="SNRFOR", currency="USD", doc_clause="MR14").drafts[0].document) == {
        "A": par(y5=53)
    }


@pytest.mark.parametrize(
    "text",
    [
        "ITRX EUR S44 V1 5yr 2026-02-18 (ref 53)\nTranche  Bid  Ask  Delta\n0-3%  26 26.3 7.4\n3-6% 4.15 4.35 3.5\n"
        "6-12% 102 105 2.05\n12-100% 23.8 24.3 0.63\nCall for size",
        "Sent: Wednesday, February 18, 2026 9:15 AM\n\nMain44 5y @ 53\n"
        "0-3: 26-26.3 +100 d 7.4\n3-6: 4.15-4.35 +100 d 3.5\n"
        "6-12: 102-105bp d 2.05\n12-100: 23.8-24.3bp d .63",
        "iTraxx Europe Series 44\t5Y\t18 Feb 2026\n0-3\t26,00\t26,30\t7,4x\n3-6\t4,15\t4,35\t3,5x\n"
        "6-12\t102\t105\t2,05x\n"
        "12-100\t23,8\t24,3\t0,63x\nRef 53",
        "iTraxx Main S44 5Y 18-Feb-26 ref 53\nTranche,Bid/Ask,Delta\n0-3,26/26.3,7.4x\n3-6,4.15/4.35,3.5x\n"
        "6-12,102/105,2.05x\n12-100,23.8/24.3,0.63x",
    ],
    ids=["header", "mail", "tabs", "csv"],
)
def test_other_dealers_runs(text):
    (draft,) = read(text).drafts
    assert (draft.document["series"], draft.document["date"], summary(draft.document)) == (44, "2026-02-18", RUN)


def test_one_message_can_hold_several_indices_and_an_unknown_one_is_not_guessed():
    text = "IG45 Dec30 18-Feb-26 ref 51\n0-3 26/26.2\n\nXO S44 5Y ref 246\n0-10 55/56\n10-20 3/3.5\n20-35 250/255"
    ig, crossover = (summary(draft.document) for draft in read(text).drafts)
    assert ig == {"2030-12-20 index": spread(51), "2030-12-20 0-3": points(26.1, bid_ask=0.2)}
    assert (crossover["5Y 10-20"], crossover["5Y 20-35"]) == (points(3.25, 500, bid_ask=0.5), spread(252.5, bid_ask=5))
    assert "index" in read("iTraxx Europe Sub Fin S44 5Y\n0-3 26%").drafts[0].missing


@pytest.mark.parametrize(
    ("file", "options", "expected"),
    [
        ("Expiry,50,55\n3M,41,43", IG, [{"strike_bp": 50, "volatility": 0.41}, {"strike_bp": 55, "volatility": 0.43}]),
        ("Strike,3M\n104,11%", HY, [{"strike_price_pct": 104, "volatility": 0.11}]),
        ("Expiry,Strike (bp),Implied vol\n3M,104,0.45", {}, [{"strike_bp": 104, "volatility": 0.45}]),
        (
            "Expiry,Strike,Payer,Receiver,Vol,Delta\n3M,55,22/24,11,44,45%",
            IG,
            [
                {"strike_bp": 55, "right": "buy_protection", "price_bp": 23, "bid_ask": 2},
                {"strike_bp": 55, "right": "sell_protection", "price_bp": 11},
            ],
        ),
    ],
)
def test_option_quotes(file, options, expected):
    assert read(file, **options).drafts[0].document["option_quotes"] == [{"expiry": "3M"} | quote for quote in expected]


def test_options_are_not_guessed():
    assert asked("Expiry,Strike,Vol\n3M,104,45") == [("quoted_as", "price", "spread")]
    assert asked("Expiry,Strike,Right,Mid\n3M,55,payer,45", **IG) == [("volatility_unit",)]
    assert asked("Expiry,Strike,Right,Premium\n3M,55,call,45", **IG) == [(None,)]


def test_an_xls_workbook():
    book, content = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Quotes")
    rows = [("Date", "Tenor", "Tranche", "Upfront"), (dt.date(2026, 2, 18), "5Y", "0-3", 0.261)]
    for column, style in enumerate(("dd/mm/yyyy", "@", "@", "0.0%")):
        sheet.write(0, column, rows[0][column])
        sheet.write(1, column, rows[1][column], xlwt.easyxf(num_format_str=style))
    book.save(content)
    (draft,) = read(content.getvalue(), **IG).drafts
    assert (draft.document["date"], summary(draft.document)) == ("2026-02-18", {"5Y 0-3": points(26.1)})
    assert asked(content.getvalue()[:600]) == [(None,)]


def test_ten_years_of_days_are_one_import_and_share_what_has_no_date():
    days = [dt.date(2016, 1, 1) + dt.timedelta(days=k) for k in range(3653)]
    history = "Date,Tenor,Index\n" + "\n".join(f"{day},5Y,{50 + k % 7}" for k, day in enumerate(days))
    drafts = read(f"{history}\n\nTenor,Tranche,Spread\n5Y,3-6,120").drafts
    assert [draft.document["date"] for draft in drafts] == list(map(str, days))
    assert summary(drafts[-1].document) == {"5Y index": spread(55), "5Y 3-6": spread(120)}


def test_the_library_reads_a_path_and_warns_of_what_it_assumed():
    with pytest.warns(SheetNote):
        (market,) = read_markets(FILES / "dealer-run.txt", rate=0.023)
    assert (market.date, market.tranche_quotes[0].delta) == (dt.date(2026, 2, 18), 7.4)
    with pytest.raises(SheetError, match="set rate"), warnings.catch_warnings(action="ignore"):
        read_markets(FILES / "dealer-run.txt")


def downloaded_again(market, form):
    document = market.model_dump(mode="json", exclude_none=True)
    return read(market_sheet(document, form)[0]).drafts[0].document == document


ODD = {
    "index": "My_Basket.2",
    "series": 0,
    "date": "2026-02-18",
    "source": '=Our "desk", at the close',
    "currency": "GBP",
    "calendar": ["london", "target"],
    "discount": {"discount_factors": {"2026-02-18": 1.0, "2031-02-18": 0.8123456789012345}},
    "pool": {
        "names": [
            {
                "name": "-Société; A, B",
                "recovery": 0.005,
                "spreads_bp": {"2030-12-20": 1.5, "1.5Y": 0.25},
                "weight": 2.0,
            },
            {"name": "NA", "recovery": 0.0, "weight": 1e-9, "leverage": 0.5, "sector": "Oil"},
            {"name": "Index", "recovery": 0.4, "weight": 1.0, "default": {"date": "2026-01-02", "recovery": 1.0}},
        ]
    },
    "tranche_quotes": [
        {"maturity": "5Y", "attach_pct": 0.5, "detach_pct": 1, "upfront_pct": 0, "running_bp": 77, "bid_ask": 0.01},
        {"maturity": "5Y", "attach_pct": 0, "detach_pct": 0.5, "spread_bp": 5, "delta": -1},
    ],
}
CATALOGUED = IG | {
    "date": "2026-02-18",
    "calendar": [],
    "discount": {"rate": 0.0},
    "pool": {"defaults": [{"date": "2026-01-02", "recovery": 0.004}]},
    "index_quotes": [{"maturity": "5Y", "quoted_spread_bp": 51}],
    "option_quotes": [
        {"expiry": "3M", "strike_bp": 55, "volatility": 0.45, "bid_ask": 0.02, "method": "black_spread"},
        {"expiry": "2026-06-17", "maturity": "5Y", "strike_price_pct": 102, "price_bp": 4, "right": "sell_protection"},
    ],
}


@pytest.mark.parametrize("form", ["csv", "xlsx"])
def test_a_market_downloads_as_a_sheet_that_imports_unchanged(form):
    names = samples.names() if form == "csv" else samples.PRESENT_DAY[:3]
    markets = [*map(samples.load, names), every_form(), *map(Market.model_validate, (ODD, CATALOGUED))]
    assert [market.index for market in markets if not downloaded_again(market, form)] == []


@given(st.floats(0, 1e4), st.floats(-100, 100), st.floats(0, 0.99), st.floats(-0.2, 0.5))
def test_no_digit_is_lost_in_a_download(level, upfront, recovery, rate):
    quote = {"maturity": "5Y", "attach_pct": 0, "detach_pct": 3, "upfront_pct": upfront, "running_bp": level}
    fields = {"discount": {"rate": rate}, "pool": {"size": 10, "recovery": recovery}, "tranche_quotes": [quote]}
    assert downloaded_again(Market.model_validate({"date": "2026-02-18", **fields}), "csv")


def test_a_market_that_no_sheet_can_hold_is_refused():
    with pytest.raises(SheetError, match="cannot hold"):
        market_sheet(ODD | {"pool": {"names": [{"name": "two  blanks", "recovery": 0.4}]}})
