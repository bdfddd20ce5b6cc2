"""No calibration is further from its quotes than the release's was, by the objective that both minimise."""

import json

import numpy as np
import pytest

from pricing_core import MarketState, calibrate, samples
from pricing_core.calibration.objectives import objective
from tests.release import frozen

RELEASED = json.loads(frozen.read("fits.json"))
# Searches stop in flat valleys, where a change of 1e-9 in a quote moves the release's own score by up to 0.8%. And
# `implied_loss` gives up as much as this for a process that is nearer to its prior.
WIDTHS = 0.02
STANDARD_ERRORS = 3


@pytest.mark.slow
@pytest.mark.parametrize(("model", "name"), [(model, name) for model, fits in RELEASED.items() for name in fits])
def test_a_fit_is_no_worse_than_the_releases(model, name):
    market = samples.load(name)
    fit, released = calibrate(market, model).fit, np.array(RELEASED[model][name])
    errors = np.abs([quote.error for quote in fit.quotes])
    doubt = [max(WIDTHS * quote.width, STANDARD_ERRORS * (quote.standard_error or 0)) for quote in fit.quotes]
    measure = objective(fit.objective, MarketState(market).quotes, np.ones(len(errors)))
    assert measure.score(np.maximum(errors - doubt, 0)) <= measure.score(released)
    if fit.objective == "equity_first" and fit.paths:
        # The equity's noise, a thousand times over, would hide the other quotes. They are given no allowance.
        others = measure.scales == 1
        assert errors[others].sum() <= np.abs(released[others]).sum()
