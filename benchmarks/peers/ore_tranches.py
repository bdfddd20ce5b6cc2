"""ORE's side of `benchmarks.desk`: tranches under base correlation on our curves, as JSON.

The grids are those of ORE's own example. Its stochastic recovery takes one of three values around the quoted one.
"""

import json
import sys

from ore_application import DESCRIBED, DISCOUNTING, premium_leg, values_and_seconds, xml, yield_curves

task = json.load(sys.stdin)
names = [f"NAME{number}" for number in range(len(task["names"]))]
zero_quotes = {f"ZERO/RATE/USD/RATES/A365/{date}": rate for date, rate in task["zero_rates"].items()}
quotes, default_curves = dict(zero_quotes), []
for name, given in zip(names, task["names"], strict=True):
    hazards = {f"HAZARD_RATE/RATE/{name}/SNRFOR/USD/{days}D": rate for days, rate in given["hazards"]}
    recovery = f"RECOVERY_RATE/RATE/{name}/SNRFOR/USD"
    quotes |= hazards | {recovery: given["recovery"]}
    curve = {"CurveId": name, **DESCRIBED, "Type": "HazardRate", "DiscountCurve": "", "DayCounter": "A365"}
    curve |= {"RecoveryRate": recovery, "Quotes": "".join(xml("Quote", q) for q in hazards), "Conventions": "DAYS"}
    default_curves.append(xml("DefaultCurve", curve))
skew = {
    "CurveId": "POOL",
    "CurveDescription": "",
    "Terms": "1D,10Y",
    "DetachmentPoints": ",".join(str(strike) for strike, _ in task["skew"]),
    "SettlementDays": 0,
    "Calendar": "WeekendsOnly",
    "BusinessDayConvention": "Following",
    "DayCounter": "A365",
    "Extrapolate": "true",
    "AdjustForLosses": "false",
}
quotes |= {f"CDS_INDEX/BASE_CORRELATION/POOL/{term}/{k}": rho for term in ("1D", "10Y") for k, rho in task["skew"]}
curves = xml(
    "CurveConfiguration",
    yield_curves(zero_quotes),
    xml("DefaultCurves", *default_curves),
    xml("BaseCorrelations", xml("BaseCorrelation", skew)),
)
market = xml(
    "TodaysMarket",
    DISCOUNTING,
    xml("DefaultCurves", *(xml("DefaultCurve", f"Default/USD/{name}", name=name) for name in names), id="default"),
    xml("BaseCorrelations", xml("BaseCorrelation", "BaseCorrelation/POOL", name="POOL"), id="default"),
)
members = (xml("Underlying", {"Name": name, "Weight": 1 / len(names)}) for name in names)
pool = {"Type": "CreditIndex", "CreditIndexReferenceData": xml("IndexFamily", "CDX") + "".join(members)}
reference = xml("ReferenceData", xml("ReferenceDatum", pool, id="POOL"))


def parameters(**values):
    return "".join(xml("Parameter", value, name=name) for name, value in values.items())


def engines(stochastic):
    recovery = parameters(recoveryRateGrid="Markit2020", recoveryRateProbabilities="0.35,0.3,0.35")
    tranche = {
        "Model": "GaussCopula",
        "ModelParameters": parameters(min=-5, max=5, steps=64, useStochasticRecovery=stochastic) + recovery,
        "Engine": "Bucketing",
        "EngineParameters": parameters(buckets=372, homogeneousPoolWhenJustified="N"),
    }
    index = {"Model": "DiscountedCashflows", "ModelParameters": "", "Engine": "MidPointIndexCdsEngine"}
    index["EngineParameters"] = parameters(Curve="Underlying")
    return xml(
        "PricingEngines",
        xml("Product", tranche, type="SyntheticCDO"),
        xml("Product", index, type="IndexCreditDefaultSwap"),
    )


def terms(attachment, detachment):
    fields = {"Qualifier": "POOL", "ProtectionStart": task["date"], "SettlesAccrual": "true"}
    fields |= {"AttachmentPoint": attachment, "DetachmentPoint": detachment, "ProtectionPaymentTime": "atDefault"}
    return xml("CdoData", fields, premium_leg(task["date"], task["maturity"], task["coupon"]))


trades = [terms(*pair) for pair in task["tranches"]]
values, seconds = values_and_seconds(
    task["date"], quotes, curves, market, engines("Y" if task["stochastic"] else "N"), reference, "SyntheticCDO", trades
)
print(json.dumps({"seconds": sum(seconds), "values_bp": values}))
