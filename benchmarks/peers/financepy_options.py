"""FinancePy's side of `benchmarks.options`: one index option by its Anderson method, as JSON."""

import json
import sys
import timeit

from financepy.market.curves.cds_curve import CDSCurve
from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
from financepy.products.credit.cds import CDS
from financepy.products.credit.cds_index_option import CDSIndexOption
from financepy.utils.date import Date

task = json.load(sys.stdin)
today, expiry, maturity = (Date(*map(int, task[term].split("-")[::-1])) for term in ("date", "expiry", "maturity"))
index = CDS(today.add_days(1), maturity, task["spread"])
curve = CDSCurve(today, [index], FlatDiscountCurve(today, task["rate"]), task["recovery"])
option = CDSIndexOption(expiry, maturity, task["coupon"], task["strikes"][0], notional=10_000)


def payer():
    return option.value_anderson(today, [curve], task["recovery"], task["volatility"])[0]


price_bp = float(payer())
print(json.dumps({"seconds": min(timeit.repeat(payer, number=1, repeat=5)), "prices_bp": [price_bp]}))
