"""The manual's Python examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

from pricing_core import MODELS
from pricing_core.models.registry import CALIBRATORS
from tests.models import test_invariants as invariants

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def run_examples(page):
    names = {"__name__": __name__}
    exec("".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)), names)
    return names


def test_the_library_example(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = run_examples("docs/library.md")
    assert 71.48 < names["prices"].results[0].par_spread_bp < 220  # the spreads of 7-15% and 3-7%
    assert names["risk"].results[0].cs01 > 0
    assert names["consistent"].fit.worst_miss.widths_missed <= 0.5


def test_the_book_example():
    names = run_examples("docs/books.md")
    assert [total.left_out for report in (names["valuation"], names["pnl"]) for total in report.totals] == [()] * 3


def test_every_warnings_code_is_explained():
    sources = "".join(path.read_text() for folder in ("app", "pricing_core") for path in (ROOT / folder).rglob("*.py"))
    codes, page = set(re.findall(r'Caution\(\s*"([a-z-]+)"', sources)), (ROOT / "docs" / "warnings.md").read_text()
    assert len(codes) > 50
    assert sorted(code for code in codes if f"`{code}`" not in page) == []


def test_the_worked_example_is_a_sound_model(monkeypatch):
    calibrator = run_examples("CONTRIBUTING.md")["CommonShockCalibrator"]
    monkeypatch.setitem(CALIBRATORS, "common_shock", calibrator)
    monkeypatch.setitem(MODELS, "common_shock", calibrator.model)
    invariants.test_random_parameters_are_sound_or_refused("common_shock", 12)
    invariants.test_tranches_add_up_under_every_convention("common_shock", "isda")
    invariants.test_risk_is_defined_and_the_index_has_its_annuity_for_a_cs01("common_shock")
    invariants.test_a_default_leaves_the_survivors_still("common_shock", invariants.TODAY["listed-names"])
    invariants.test_a_calibration_to_the_models_own_prices_gets_them_back("common_shock")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", re.sub(r"`[^`]*`", "", page.read_text())):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


@pytest.mark.parametrize("name", MODELS)
def test_every_model_has_a_page_that_names_its_parameters_and_options(name):
    (link,) = re.findall(rf"\[`{name}`\]\(([^)#]*)", (ROOT / "docs" / "models.md").read_text())
    page, calibrator = (ROOT / "docs" / link).read_text(), CALIBRATORS[name]
    fields = [*(calibrator.fixable if name == "implied_loss" else calibrator.model).model_fields]
    assert [field for field in (*fields, *calibrator.options.model_fields) if field not in page] == []
