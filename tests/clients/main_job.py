"""The README's request, and a job, through a client that is generated from the spec. Run by test_clients.py."""

import datetime as dt
import json
import sys

from tranchery_client import Client, models
from tranchery_client.api.calculations import post_risk
from tranchery_client.api.jobs import get_job_result

client = Client(base_url=sys.argv[1], raise_on_unexpected_status=True, httpx_args={"trust_env": False})
market = models.Market(
    index="cdx-na-ig",
    series=45,
    date=dt.date(2026, 2, 18),
    discount=models.Discount(rate=0.035),
    index_quotes=[models.IndexQuote(maturity="5Y", quoted_spread_bp=54)],
    tranche_quotes=[
        models.TrancheQuote(maturity="5Y", attach_pct=0, detach_pct=3, upfront_pct=28.75),
        models.TrancheQuote(maturity="5Y", attach_pct=3, detach_pct=7, upfront_pct=5.08),
    ],
)
body = models.RiskRequest(
    market=market,
    model=models.BaseCorrelationChoice(type_=models.BaseCorrelationChoiceType.BASE_CORRELATION, calibrate=True),
    trades=[models.Tranche(type_="tranche", maturity="5Y", attach_pct=3, detach_pct=7, running_bp="standard", id="py")],
    measures=[models.RiskRequestMeasuresType0Item.DELTA],
)

queued = post_risk.sync_detailed(client=client, body=body, prefer="respond-async")
assert isinstance(queued.parsed, models.Job), queued.content
answer = get_job_result.sync(queued.parsed.id, client=client, prefer="wait=120")
assert isinstance(answer, models.RiskAnswer), answer

(result,) = answer.results
print(json.dumps({"status": queued.status_code, "upfront_pct": result.upfront_pct, "delta": result.delta}))
