"""Value at risk spreads its days over real workers."""

import pytest

from pricing_core import sample_book, sample_history, value_at_risk
from tests.service.test_scale_out import cluster, lines  # noqa: F401 - a fixture


@pytest.mark.slow
def test_two_workers_share_the_days_and_give_the_librarys_figures(cluster):  # noqa: F811
    service = cluster[0]
    history = sample_history(60, ["cdx-na-hy"])
    for market in history:
        url = f"/v1/markets/{market.index}/{market.series}/{market.date}"
        assert service.client.put(url, json=market.model_dump(mode="json", exclude_none=True)).status_code == 201
    trades = [trade.model_dump(mode="json", exclude_none=True) for trade in sample_book().trades if "hy" in trade.id]
    request = {"book": {"trades": trades}, "date": "2026-02-18", "history_from": "2025-01-01"}
    job = service.job(service.submit("value-at-risk", request), wait=True)
    expected = value_at_risk(trades, history, "2026-02-18", "2025-01-01").model_dump(mode="json", exclude_none=True)
    assert (job["result"]["days"], job["result"]["totals"]) == (60, expected["totals"])
    (shared,) = lines(cluster, "job was shared", job["id"])
    assert shared["chunks_received"] > 0
