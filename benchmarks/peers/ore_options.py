"""ORE's side of `benchmarks.options`: a strip of index options by numerical integration, as JSON.

Its Python module does not expose that engine, so the trades go through its application. The time is from ORE's own
counters, which cover the engine alone, on curves and trades that are already built.
"""

import json
import statistics
import sys
import tempfile

import ORE

task = json.load(sys.stdin)
today, maturity = task["date"], task["maturity"]


def xml(tag, *children, **attributes):
    """An element. A dictionary among `children` stands for one element to each of its items."""
    parts = [xml(*item) for child in children if isinstance(child, dict) for item in child.items()]
    text = "".join(str(child) for child in children if not isinstance(child, dict))
    return f"<{tag}{''.join(f' {name}={value!r}' for name, value in attributes.items())}>{''.join(parts)}{text}</{tag}>"


conventions = xml(
    "Conventions",
    xml("Zero", {"Id": "ZERO", "TenorBased": "false", "DayCounter": "A365", "Compounding": "Continuous"}),
    xml(
        "CDS",
        {
            "Id": "CDS",
            "SettlementDays": 0,
            "Calendar": "WeekendsOnly",
            "Frequency": "Quarterly",
            "PaymentConvention": "Following",
            "Rule": "CDS2015",
            "DayCounter": "A360",
            "SettlesAccrual": "true",
            "PaysAtDefaultTime": "true",
        },
    ),
)
zero_quotes = [f"ZERO/RATE/USD/RATES/A365/{date}" for date in (task["expiry"], "2040-01-02")]
spread_quote, recovery_quote = "CDS/CREDIT_SPREAD/INDEX/SNRFOR/USD/5Y", "RECOVERY_RATE/RATE/INDEX/SNRFOR/USD"
volatility_quote = f"INDEX_CDS_OPTION/RATE_LNVOL/INDEX/{task['expiry']}"
described = {"CurveDescription": "", "Currency": "USD"}
zero_segment = xml(
    "Direct", {"Type": "Zero", "Quotes": "".join(xml("Quote", q) for q in zero_quotes), "Conventions": "ZERO"}
)
default_curve = {
    "CurveId": "INDEX",
    **described,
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
    xml(
        "YieldCurves",
        xml("YieldCurve", {"CurveId": "RATES", **described, "DiscountCurve": "", "Segments": zero_segment}),
    ),
    xml("DefaultCurves", xml("DefaultCurve", default_curve)),
    xml("CDSVolatilities", xml("CDSVolatility", volatility)),
)
market = xml(
    "TodaysMarket",
    xml("DiscountingCurves", xml("DiscountingCurve", "Yield/USD/RATES", currency="USD"), id="default"),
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


def trade(number, strike):
    rules = {
        "StartDate": task["expiry"],
        "EndDate": maturity,
        "Tenor": "3M",
        "Calendar": "WeekendsOnly",
        "Convention": "Following",
        "TermConvention": "Unadjusted",
        "Rule": "CDS2015",
    }
    leg = {
        "LegType": "Fixed",
        "Payer": "true",
        "Currency": "USD",
        "Notionals": xml("Notional", 10_000),
        "DayCounter": "A360",
        "PaymentConvention": "Following",
        "ScheduleData": xml("Rules", rules),
        "FixedLegData": xml("Rates", xml("Rate", task["coupon"])),
    }
    swap = {"CreditCurveId": "INDEX", "SettlesAccrual": "true", "PaysAtDefaultTime": "true"}
    option = {"LongShort": "Long", "Style": "European", "Settlement": "Physical", "PayOffAtExpiry": "false"}
    terms = xml(
        "IndexCreditDefaultSwapOptionData",
        {"Strike": strike, "StrikeType": "Spread", "TradeDate": today},
        xml("OptionData", option, xml("ExerciseDates", xml("ExerciseDate", task["expiry"]))),
        xml("IndexCreditDefaultSwapData", swap, xml("LegData", leg)),
    )
    envelope = xml("Envelope", {"CounterParty": "A", "NettingSetId": "A"})
    return xml("Trade", {"TradeType": "IndexCreditDefaultSwapOption"}, envelope, terms, id=f"{number:04}")


quotes = dict.fromkeys(zero_quotes, task["rate"])
quotes |= {spread_quote: task["spread"], recovery_quote: task["recovery"], volatility_quote: task["volatility"]}
with tempfile.TemporaryDirectory() as folder:
    inputs = ORE.InputParameters()
    inputs.setAsOfDate(today)
    inputs.setResultsPath(folder)
    inputs.setBaseCurrency("USD")
    inputs.setEntireMarket(True)
    inputs.setConventions(conventions)
    inputs.setCurveConfigs(curves)
    inputs.setTodaysMarketParams(market)
    inputs.setPricingEngine(engines)
    inputs.setRefDataManager(reference)
    inputs.setPortfolio(xml("Portfolio", *(trade(*each) for each in enumerate(task["strikes"]))))
    inputs.insertAnalytic("NPV")
    application = ORE.OREApp(inputs, f"{folder}/log.txt", 3, False)
    application.run(ORE.StrVector([f"{today} {name} {value}" for name, value in quotes.items()]), ORE.StrVector([]))
    if errors := application.getErrors():
        sys.exit(errors[0])


def column(report, name):
    table = application.getReport(report)
    place = [table.header(k) for k in range(table.columns())].index(name)
    return list(table.dataAsReal(place) if name == "NPV" else table.dataAsSize(place))


seconds = 1e-6 * statistics.median(column("pricingstats", "AverageTiming"))
print(json.dumps({"seconds": seconds, "prices_bp": column("npv", "NPV")}))
