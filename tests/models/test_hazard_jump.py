import pytest

from pricing_core import calibrate, samples
from tests.support.cases import assert_reference


@pytest.mark.parametrize("name", ["hazard_jump-itraxx", "hazard_jump-cdx"])
def test_reference_prices(name):
    assert_reference(name)


@pytest.mark.parametrize(("name", "most"), [("itraxx-europe-s6-2007-01-30", 56.33), ("cdx-na-ig-s7-2007-01-30", 142.8)])
def test_calibration_finds_the_papers_fit(name, most):
    assert calibrate(samples.load(name), "hazard_jump").fit.sse <= most
