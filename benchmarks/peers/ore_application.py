"""Trades through the application of the Open Source Risk Engine, whose Python module exposes few credit engines."""

import sys
import tempfile

import ORE


def xml(tag, *children, **attributes):
    """An element. A dictionary among `children` stands for one element to each of its items."""
    parts = [xml(*item) for child in children if isinstance(child, dict) for item in child.items()]
    text = "".join(str(child) for child in children if not isinstance(child, dict))
    return f"<{tag}{''.join(f' {name}={value!r}' for name, value in attributes.items())}>{''.join(parts)}{text}</{tag}>"


DESCRIBED = {"CurveDescription": "", "Currency": "USD"}
DISCOUNTING = xml("DiscountingCurves", xml("DiscountingCurve", "Yield/USD/RATES", currency="USD"), id="default")
_SWAP = {
    "SettlementDays": 0,
    "Calendar": "WeekendsOnly",
    "Frequency": "Quarterly",
    "PaymentConvention": "Following",
    "Rule": "CDS2015",
    "DayCounter": "A360",
    "SettlesAccrual": "true",
    "PaysAtDefaultTime": "true",
}
_CONVENTIONS = xml(
    "Conventions",
    xml("Zero", {"Id": "ZERO", "TenorBased": "false", "DayCounter": "A365", "Compounding": "Continuous"}),
    xml("CDS", {"Id": "CDS"} | _SWAP),
    xml("CDS", {"Id": "DAYS"} | _SWAP | {"Calendar": "NullCalendar"}),  # its tenors count every day
)


def yield_curves(zero_quotes):
    quotes = "".join(xml("Quote", quote) for quote in zero_quotes)
    segment = xml("Direct", {"Type": "Zero", "Quotes": quotes, "Conventions": "ZERO"})
    curve = {"CurveId": "RATES", **DESCRIBED, "DiscountCurve": "", "Segments": segment}
    return xml("YieldCurves", xml("YieldCurve", curve))


def premium_leg(start, maturity, coupon):
    """Paid on a notional of 10,000, so that a value is in basis points."""
    rules = {
        "StartDate": start,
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
        "FixedLegData": xml("Rates", xml("Rate", coupon)),
    }
    return xml("LegData", leg)


def values_and_seconds(today, quotes, curves, market, engines, reference, kind, terms):
    """For a trade of this `kind` on each of `terms`. ORE's own counters time the engine alone, on built curves."""
    envelope = xml("Envelope", {"CounterParty": "A", "NettingSetId": "A"})
    trades = (xml("Trade", {"TradeType": kind}, envelope, each, id=f"{k:04}") for k, each in enumerate(terms))
    with tempfile.TemporaryDirectory() as folder:
        inputs = ORE.InputParameters()
        inputs.setAsOfDate(today)
        inputs.setResultsPath(folder)
        inputs.setBaseCurrency("USD")
        inputs.setEntireMarket(True)
        inputs.setConventions(_CONVENTIONS)
        inputs.setCurveConfigs(curves)
        inputs.setTodaysMarketParams(market)
        inputs.setPricingEngine(engines)
        inputs.setRefDataManager(reference)
        inputs.setPortfolio(xml("Portfolio", *trades))
        inputs.insertAnalytic("NPV")
        application = ORE.OREApp(inputs, f"{folder}/log.txt", 3, False)
        application.run(ORE.StrVector([f"{today} {name} {value}" for name, value in quotes.items()]), ORE.StrVector([]))
        if errors := application.getErrors():
            sys.exit(errors[0])

    def column(report, name):
        table = application.getReport(report)
        place = [table.header(k) for k in range(table.columns())].index(name)
        return list(table.dataAsReal(place) if name == "NPV" else table.dataAsSize(place))

    return column("npv", "NPV"), [1e-6 * timing for timing in column("pricingstats", "AverageTiming")]
