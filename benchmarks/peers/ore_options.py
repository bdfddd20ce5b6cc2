"""ORE's side of `benchmarks.options`: a strip of index options by numerical integration, as JSON."""

import json
import statistics
import sys

from ore_application import DESCRIBED, DISCOUNTING, premium_leg, values_and_seconds, xml, yield_curves

task = json.load(sys.stdin)
today, maturity = task["date"], task["maturity"]

zero_quotes = [f"ZERO/RATE/USD/RATES/A365/{date}" for date in (task["expiry"], "2040-01-02")]
spread_quote, recovery_quote = "CDS/CREDIT_SPREAD/INDEX/SNRFOR/USD/5Y", "RECOVERY_RATE/RATE/INDEX/SNRFOR/USD"
volatility_quote = f"INDEX_CDS_OPTION/RATE_LNVOL/INDEX/{task['expiry']}"
default_curve = {
    "CurveId": "INDEX",
    **DESCRIBED,
    "Type": "SpreadCDS",
    "DiscountCurve": "Yield/USD/RATES",
    "DayCounter": "A365",
    "RecoveryRate": recovery_quote,
    "Quotes": xml("Quote", spread_quote),
    "Conventions": "CDS",
}
volatility = {
    "CurveId": "INDEX",
    "CurveDescription": "",
    "Curve": xml("Quotes", xml("Quote", volatility_quote))
    + xml("Interpolation", "Linear")
    + xml("Extrapolation", "Flat"),
    "StrikeType": "Spread",
}
curves = xml(
    "CurveConfiguration",
    yield_curves(zero_quotes),
    xml("DefaultCurves", xml("DefaultCurve", default_curve)),
    xml("CDSVolatilities", xml("CDSVolatility", volatility)),
)
market = xml(
    "TodaysMarket",
    DISCOUNTING,
    xml(
        "DefaultCurves",
        *(xml("DefaultCurve", "Default/USD/INDEX", name=n) for n in ("INDEX", "INDEX_5Y")),
        id="default",
    ),
    xml("CDSVolatilities", xml("CDSVolatility", "CDSVolatility/INDEX", name="INDEX"), id="default"),
)


constituent = xml("Underlying", {"Name": "INDEX", "Weight": 1})
reference = xml(
    "ReferenceData",
    xml(
        "ReferenceDatum",
        {"Type": "CreditIndex", "CreditIndexReferenceData": xml("IndexFamily", "CDX") + constituent},
        id="INDEX",
    ),
)


def engine(product, model, name):
    parameters = xml("Parameter", "Index", name="Curve") + xml("Parameter", "Index", name="FepCurve")
    return xml(
        "Product", {"Model": model, "ModelParameters": "", "Engine": name, "EngineParameters": parameters}, type=product
    )


engines = xml(
    "PricingEngines",
    engine("IndexCreditDefaultSwap", "DiscountedCashflows", "MidPointIndexCdsEngine"),
    engine("IndexCreditDefaultSwapOption", "LognormalAdjustedIndexSpread", "NumericalIntegrationEngine"),
)


def terms(strike):
    swap = {"CreditCurveId": "INDEX", "SettlesAccrual": "true", "PaysAtDefaultTime": "true"}
    option = {"LongShort": "Long", "Style": "European", "Settlement": "Physical", "PayOffAtExpiry": "false"}
    return xml(
        "IndexCreditDefaultSwapOptionData",
        {"Strike": strike, "StrikeType": "Spread", "TradeDate": today},
        xml("OptionData", option, xml("ExerciseDates", xml("ExerciseDate", task["expiry"]))),
        xml("IndexCreditDefaultSwapData", swap, premium_leg(task["expiry"], maturity, task["coupon"])),
    )


quotes = dict.fromkeys(zero_quotes, task["rate"])
quotes |= {spread_quote: task["spread"], recovery_quote: task["recovery"], volatility_quote: task["volatility"]}
trades = [terms(strike) for strike in task["strikes"]]
prices, seconds = values_and_seconds(
    today, quotes, curves, market, engines, reference, "IndexCreditDefaultSwapOption", trades
)
print(json.dumps({"seconds": statistics.median(seconds), "prices_bp": prices}))
