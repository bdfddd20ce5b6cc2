"""FinancePy's side of `benchmarks.gaussian_copula`, at its default settings: seconds and errors, as JSON."""

import json
import sys
import time

from financepy.market.curves.cds_curve import CDSCurve
from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
from financepy.products.credit.cds import CDS
from financepy.products.credit.cds_tranche import CDSTranche
from financepy.utils.date import Date
from scipy.optimize import brentq

task = json.load(sys.stdin)


def date(text):
    return Date(*map(int, reversed(text.split("-"))))


def timed(work, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


today = date(task["date"])
step_in, discount = today.add_days(1), FlatDiscountCurve(today, task["rate"])
layers = [CDSTranche(step_in, date(task["maturity"]), low, high, notional=1.0) for low, high in task["tranches"]]


def curve(name, shift=0.0):
    swaps = [CDS(step_in, date(maturity), spread + shift) for maturity, spread in name["spreads"]]
    return CDSCurve(today, swaps, discount, name["recovery"])


def value(layer, curves, lower, upper, coupon=0.0, **settings):
    """The value to the buyer of protection, and the par spread."""
    worth, _, _, spread = layer.value_bc(today, curves, 0.0, coupon, lower, upper, **settings)
    return float(worth), float(spread)


def spreads(**settings):
    return [value(layer, curves, task["correlation"], task["correlation"], **settings)[1] for layer in layers]


def base_correlations(quotes):
    """Each is sought in a narrow bracket that is known to hold it."""
    found = [0.1]
    for layer, quote in zip(layers, quotes, strict=False):

        def worth(upper, layer=layer, quote=quote):
            return value(layer, curves, found[-1], upper, quote)[0]

        found.append(brentq(worth, found[-1], found[-1] + 0.2, xtol=1e-8))
    return found[1:]


def cs01s():
    """Only the moved name's curve is built again."""
    terms = task["correlation"], task["correlation"], task["coupon"]
    base = value(layers[1], curves, *terms)[0]
    return [
        value(layers[1], [*curves[:row], curve(name, 1e-4), *curves[row + 1 :]], *terms)[0] - base
        for row, name in enumerate(task["names"])
    ]


answer = {}
answer["curve_seconds"], curves = timed(lambda: [curve(name) for name in task["names"]], 3)
answer["tranche_seconds"], answer["spreads"] = timed(spreads, 4)
answer["converged_spreads"] = spreads(num_points=200)
skew = task["skew"]
quotes = [value(layer, curves, *pair)[1] for layer, *pair in zip(layers, [skew[0], *skew], skew, strict=False)]
answer["base_seconds"], answer["skew"] = timed(lambda: base_correlations(quotes), 1)
answer["cs01_seconds"], answer["cs01s"] = timed(cs01s, 1)
print(json.dumps(answer))
