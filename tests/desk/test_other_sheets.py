"""Constituents, rates, workbooks, templates and CSV answers."""

import csv
import io
import tracemalloc
import zipfile

import pytest

from app.sheets.answers import to_csv
from app.sheets.templates import template
from tests.desk.sheets import DEFAULTS, market, refusal, understand, workbook

NAMES = [
    {"name": "Société Générale", "recovery": 0.4, "spreads_bp": {"6M": 14.5, "5Y": 24.44}},
    {"name": "NA", "recovery": 0.25, "spreads_bp": {"5Y": 1410}},
]
WIDE = "Name,6 Mo,5 Yr,Recovery\nSociété Générale,14.5,24.44,0.4\nNA,n/a,1410,0.25\n"
NOTHING = dict.fromkeys(DEFAULTS)


@pytest.mark.parametrize(
    "file",
    [
        WIDE,
        WIDE.encode("cp1252"),
        WIDE.removeprefix("Name"),
        WIDE.replace("0.4", "40").replace("0.25", "25"),
        WIDE.replace("1410", '"1,410"') + "Average,14.5,717,0.3",
        "Ticker,Spread6m,Spread5y,Recovery\nSociété Générale,0.145%,0.2444%,40%\nNA,,14.1%,25%",
        "Issuer;Tenor;Bid;Ask;RR\nSociété Générale;6M;14;15;40\nNA;5Y;1400;1420;25\nSociété Générale;5Y;24;24,88;40",
    ],
)
def test_constituents(file):
    assert market(file, pool_size=None)["pool"] == {"names": NAMES}


def test_weights_sectors_and_defaults():
    file = "Name,5Y,Weight,Sector,Default date,Default recovery\nA,50,60%,Banks,,\nB,,40%,,2006-10-02,8.625"
    assert market(file, pool_size=None)["pool"]["names"] == [
        {"name": "A", "recovery": 0.4, "spreads_bp": {"5Y": 50}, "weight": 60, "sector": "Banks"},
        {
            "name": "B",
            "recovery": 0.4,
            "spreads_bp": {},
            "weight": 40,
            "default": {"date": "2006-10-02", "recovery": 0.08625},
        },
    ]


@pytest.mark.parametrize(
    ("file", "words"),
    [
        (WIDE.replace("0.25", "500"), "cell D3: a recovery of '500' is impossible"),
        (WIDE.replace("0.25", "25"), "cannot both be percent or both be decimals"),
        (WIDE.replace("Recovery", "Recovery %"), "Set recovery_unit"),
        (WIDE.replace("NA,", "Société Générale,"), "cell A3: 'Société Générale' is already listed in A2"),
        ("Name,Tenor,Spread\nACE,3Y,14\nAce.,5Y,24", "cell A3: 'Ace.' is already listed in A2, as 'ACE'"),
        ("Name,Tenor,Spread\n,3Y,14\n,5Y,24", "cell A2: the name is missing"),
        ("Name,5Y", "the header has no rows"),
        (WIDE + "\nForgotten,,,", "'Forgotten' has no spread"),
        ("Name,5Y\nA,0.0024\nB,0.0141", "cell B2: spreads as small as '0.0024'"),
        ("Name,5Y\nГазпром,240".encode("cp1251"), "line 2 is neither UTF-8 nor Western European"),
        ("Name,5Y\nNestlé,24".encode() + "\nMüller,30".encode("cp1252"), "line 2 is neither"),
        ('Name,5Y\n"A,24\nB,30', "row 2 has a quotation mark"),
        (b"", "empty"),
        (b"%PDF-1.7\x00\x01\x02\x03", "neither a text file nor"),
        (b"PK\x03\x04 and no more", "not a readable xlsx"),
        ("alpha,beta\n1,2", "No header was found"),
    ],
)
def test_refusals_of_constituents_and_of_other_files(file, words):
    assert words.lower() in refusal(file, pool_size=None).message.lower()


def test_another_code_page_can_be_named():
    found = market("Name,5Y\nГазпром,240".encode("cp1251"), pool_size=None, encoding="cp1251")
    assert found["pool"]["names"][0]["name"] == "Газпром"


def test_a_list_shorter_than_the_stated_pool_is_refused():
    assert "2 names are listed" in refusal(WIDE, pool_size=125).message


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("Tenor,Zero rate (%)\n6M,0.25\n5Y,4.1", {}),
        ("Tenor,Zero rate\n0.5Y,0.25\n5Y,4.1", {}),
        ("Years;Zero\n0,5;25bp\n5;4,1%", {}),
        (",6M,5Y\nZero rate,0.25,4.1", {}),
        ("Tenor,Rate\n6M,0.0025\n5Y,0.041", {"rate_unit": "decimal", "rate_type": "zero"}),
        ("Date,6 Mo,5 Yr\n01/29/2007,0.2,4\n01/30/2007,0.25,4.1", {"rate_type": "zero"}),
        (workbook(Rates=[["Tenor", "Zero rate"], ["6M", (0.0025, "0.00%")], ["5Y", (0.041, "0.00%")]]), {}),
    ],
)
def test_rates(file, options):
    assert market(file, rate=None, **options)["discount"] == {"zero_rates": {"6M": 0.0025, "5Y": 0.041}}
    if options:
        assert refusal(file, rate=None).cell is not None


def test_swap_rates_and_discount_factors():
    assert market("Tenor,SOFR\n1Y,4.5", rate=None)["discount"] == {"ois_rates": {"1Y": 0.045}}
    factors = market("Date,DF\n2007-01-30,1\n2008-01-30,0.96", rate=None)["discount"]
    assert factors == {"discount_factors": {"2008-01-30": 0.96}}


def test_a_preview_lists_all_that_is_missing():
    (draft,) = understand("Tranche,5Y\n0-3,10%", **NOTHING).drafts
    assert draft.missing.keys() == {"index", "series", "date", "rate", "pool_size", "recovery", "running_bp"}


def test_the_csv_templates_together_are_the_workbook():
    files = [template(name)[0] for name in ("quotes.csv", "constituents.csv", "rates.csv")]
    whole = market(template("market.xlsx")[0], **NOTHING)
    assert market(*files, **NOTHING) == whole
    assert (len(whole["pool"]["names"]), len(whole["discount"]["ois_rates"])) == (125, 7)
    assert market(files[0], **NOTHING)["tranche_quotes"] == whole["tranche_quotes"]


def _with_sheet(rows):
    """A workbook whose only sheet has this XML for its rows."""
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(Q=[[1]]))) as plain, zipfile.ZipFile(packed, "w", 8) as changed:
        for name in plain.namelist():
            part = plain.read(name)
            changed.writestr(name, part.replace(b"</sheetData>", rows + b"</sheetData>"))
    return packed.getvalue()


@pytest.mark.parametrize(
    "rows",
    [
        lambda: b" " * (40 << 20),
        lambda: b'<row r="2">' + b"<c/>" * 2_000_000 + b"</row>",
        lambda: b"".join(b'<row r="%d"><c r="XFD%d"><v>1</v></c></row>' % (k, k) for k in range(2, 40)),
    ],
    ids=["padding", "many cells", "distant cells"],
)
def test_a_small_workbook_that_unpacks_to_a_large_one_is_refused_in_little_memory(rows):
    file = _with_sheet(rows())
    tracemalloc.start()
    try:
        error = refusal(file)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(file) < 100_000
    assert "too large" in error.message or "at most" in error.message
    assert peak < 64 << 20


def test_text_in_an_answer_cannot_become_a_formula():
    texts = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " =1", "a;=1", "plain - text"]
    rows = list(csv.DictReader(io.StringIO(to_csv([{"id": text, "pv": -1.5, "by": {"=x": 2}} for text in texts]))))
    assert [row["id"] for row in rows] == ["'=1+1", "'+1", "'-1", "'@SUM(A1)", "'\t'=1", "' =1", "a;'=1", texts[-1]]
    assert (rows[0]["pv"], rows[0]["by.=x"]) == ("-1.5", "2")
