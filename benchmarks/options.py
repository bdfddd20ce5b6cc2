"""Index options beside ORE and FinancePy, and the implied volatilities of a large surface. The market is made up."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, best_time, run_peer
from pricing_core import IndexOption, Market, MarketState, Run, price
from pricing_core.products.book import Book

_STRIKES_BP = [60.0, *np.linspace(40, 120, 99).tolist()]
_TASK = {
    "date": "2026-10-15",
    "expiry": "2027-01-20",
    "maturity": "2031-12-20",
    "rate": 0.035,
    "spread": 0.0055,
    "recovery": 0.4,
    "coupon": 0.01,
    "volatility": 0.45,
    "strikes": [1e-4 * strike for strike in _STRIKES_BP],
}
_MARKET = {
    "date": _TASK["date"],
    "discount": {"rate": _TASK["rate"]},
    "pool": {"size": 125, "recovery": _TASK["recovery"]},
    "index_quotes": [{"maturity": _TASK["maturity"], "spread_bp": 55}],
}


def measure() -> Iterator[Figure]:
    market, run = MarketState(Market.model_validate(_MARKET)), Run()
    strip = [_payer(strike_bp=strike, volatility=_TASK["volatility"]) for strike in _STRIKES_BP]
    premium = price(market, strip[:1]).results[0].price_bp
    book = Book(market, strip[:1])
    alone = best_time(lambda: [book.value(None, run) for _ in range(100)]) / 100
    work = "One Pedersen price, with the curves and the trade built"
    yield Figure(work, alone, target=1e-4)
    for name, script in (("ORE 1.8.17", "ore_options"), ("FinancePy 1.1.2", "financepy_options")):
        peer = run_peer(script, _TASK)
        if not abs(peer["prices_bp"][0] - premium) < 1:
            raise RuntimeError(f"{name} priced another option: {peer['prices_bp'][0]} bp against {premium}")
        note = f"{peer['prices_bp'][0]:.2f} bp against our {premium:.2f}"
        yield Figure(work, alone, against=name, baseline=peer["seconds"], target=1, note=note)
    yield Figure(
        "The same through `price`, with its checks and its result", best_time(lambda: price(market, strip[:1]), 50)
    )
    yield Figure("Each of 100 strikes through `price`", best_time(lambda: price(market, strip)) / 100, target=1e-4)

    smiles = [
        _payer(expiry=f"{months}M", strike_bp=strike, volatility=0.3 + strike / 400)
        for months in range(1, 13)
        for strike in np.linspace(45, 150, 250).tolist()
    ]
    quoted = [
        trade.model_copy(update={"volatility": None, "price_bp": result.price_bp})
        for trade, result in zip(smiles, price(market, smiles).results, strict=True)
    ]
    implied = price(market, quoted).results
    error = max(
        abs(result.implied_volatility - trade.volatility) for trade, result in zip(smiles, implied, strict=True)
    )
    seconds = best_time(lambda: price(market, quoted), 3)
    yield Figure("Pedersen volatilities of 3,000 premiums", seconds, target=1, note=f"largest error {error:.0e}")


def _payer(**terms: object) -> IndexOption:
    contract = {"expiry": _TASK["expiry"], "maturity": _TASK["maturity"], "right": "buy_protection", "running_bp": 100}
    return IndexOption.model_validate(contract | terms)
