"""Hull and White's (2008) Exhibits 2, 4 and 7 to 10, after our own calibration, beside the printed figures.

Run `make exhibits`. In each cell ours comes first, and the paper's is in brackets.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pricing_core import CalibrationResult, Index, MarketState, Model, Tranche, TrancheOption, calibrate, price, samples
from pricing_core.models.hazard_jump import implied_jump_sizes
from pricing_core.values import Array

ITRAXX, CDX = "itraxx-europe-s6-2007-01-30", "cdx-na-ig-s7-2007-01-30"
STARTS = ("1Y", "2Y", "3Y", "4Y", "54M")
TRANCHES = ((3, 6), (6, 9), (9, 12), (12, 22))

_MATURITIES = ("5Y", "7Y", "10Y")
_LABELS = ("0-3%", "3-6%", "6-9%", "9-12%", "12-22%")
_MONEYNESS = np.arange(75, 126, 5) / 100

_JUMP_SIZES = [
    [0.0247, 0.0221, 0.0221],
    [0.0120, 0.0054, 0.2378],
    [0.0336, 0.0268, 0.0112],
    [0.0578, 0.0501, 0.0340],
    [0.0981, 0.0900, 0.0749],
]
_ERRORS = {
    ITRAXX: [
        [1.34, 2.75, 4.32],
        [0.37, 3.12, -1.37],
        [-0.54, -2.69, -1.92],
        [-1.01, -1.55, -0.12],
        [-0.47, -0.21, 1.28],
    ],
    CDX: [[1.63, 3.20, 2.85], [-4.01, -2.16, 1.99], [2.30, 3.39, 2.51], [4.00, 4.79, 1.44], [0.69, 1.28, 5.55]],
}
_FORWARDS = [
    [11.5, 11.3, 11.1, 6.4, 3.4],
    [54.0, 70.1, 93.2, 124.4, 144.2],
    [14.7, 19.4, 26.1, 35.2, 40.7],
    [5.8, 7.7, 10.6, 14.8, 17.5],
    [2.0, 2.6, 3.7, 5.3, 6.3],
    [25.3, 29.1, 36.7, 41.4, 43.7],
]
_PRICES = [
    [67.8, 91.3, 89.7, 68.3, 41.4],
    [23.2, 29.8, 30.7, 23.1, 13.5],
    [9.7, 12.2, 13.3, 10.0, 6.1],
    [3.7, 4.4, 5.0, 3.8, 2.4],
]
_VOLATILITIES = [
    [96.1, 100.9, 96.8, 104.3, 107.5],
    [123.2, 122.6, 125.6, 137.2, 135.3],
    [133.0, 128.6, 139.4, 144.8, 148.9],
    [149.3, 137.3, 160.5, 160.6, 181.8],
]
_SMILES = [
    [100.1, 100.6, 100.9, 101.1, 101.0, 100.9, 100.6, 100.3, 99.8, 99.3, 98.8],
    [125.6, 125.2, 124.7, 124.1, 123.4, 122.6, 121.7, 120.9, 119.9, 119.0, 118.0],
    [132.9, 132.1, 131.3, 130.5, 129.5, 128.6, 127.5, 126.5, 125.4, 125.0, 124.8],
    [143.5, 142.3, 141.1, 139.9, 138.6, 137.3, 136.0, 135.2, 135.3, 136.0, 137.1],
]


@dataclass(frozen=True, eq=False)
class Exhibit:
    title: str
    rows: tuple[str, ...]
    columns: tuple[str, ...]
    decimals: int
    """As printed."""
    paper: Array
    ours: Array

    @property
    def misses(self) -> Array:
        """In units of the last printed digit, so that rounding explains up to a half."""
        return np.abs(self.ours - self.paper) * 10.0**self.decimals

    def __str__(self) -> str:
        lines = [self.title, " " * 8 + "".join(f"{column:>20}" for column in self.columns)]
        for label, ours, paper in zip(self.rows, self.ours, self.paper, strict=True):
            cells = (f"{a:.{self.decimals + 1}f} ({b:.{self.decimals}f})" for a, b in zip(ours, paper, strict=True))
            lines.append(f"{label:>8}" + "".join(f"{cell:>20}" for cell in cells))
        return "\n".join([*lines, f"Largest difference: {self.misses.max():.2f} of the last printed digit.", ""])


def at_the_money_options() -> list[TrancheOption]:
    """The twenty of Exhibit 8, row by row."""
    return [_option(strikes, expiry) for strikes in TRANCHES for expiry in STARTS]


def exhibits() -> Iterator[Exhibit]:
    market = MarketState(samples.load(ITRAXX))
    sizes = np.reshape([implied.jump_sizes[0] for implied in implied_jump_sizes(market)], (3, 5)).T
    yield Exhibit("Exhibit 2: smallest implied jump size", _LABELS, _MATURITIES, 4, np.array(_JUMP_SIZES), sizes)
    fits = {name: calibrate(samples.load(name), "hazard_jump") for name in _ERRORS}
    yield from (_errors(name, fitted) for name, fitted in fits.items())
    yield _forwards(market, fits[ITRAXX].model)
    yield from _options(market, fits[ITRAXX].model)


def _errors(name: str, fitted: CalibrationResult) -> Exhibit:
    quotes = [quote for quote in fitted.fit.quotes if quote.type == "tranche"]
    labels = tuple(f"{quote.attach_pct:g}-{quote.detach_pct:g}%" for quote in quotes[:5])
    errors = np.reshape([quote.error for quote in quotes], (3, 5)).T
    return Exhibit(f"Exhibit 4: errors of the fit to {name}", labels, _MATURITIES, 2, np.array(_ERRORS[name]), errors)


def _forwards(market: MarketState, model: Model) -> Exhibit:
    trades = [
        Tranche(maturity="5Y", start=start, attach_pct=attach, detach_pct=detach, running_bp=None if attach else 500)
        for attach, detach in ((0, 3), *TRANCHES)
        for start in STARTS
    ]
    results = price(market.inputs, [*trades, *(Index(maturity="5Y", start=start) for start in STARTS)], model).results
    quotes = np.reshape([result.upfront_pct or result.par_spread_bp for result in results], (6, 5))
    title = "Exhibit 7: forward spreads in bp by start, and the equity's upfront in percent"
    return Exhibit(title, (*_LABELS, "index"), STARTS, 1, np.array(_FORWARDS), quotes)


def _options(market: MarketState, model: Model) -> Iterator[Exhibit]:
    results, labels = price(market.inputs, at_the_money_options(), model).results, _LABELS[1:]
    prices, volatilities, forwards = (
        np.reshape([getattr(result, field) for result in results], (4, 5))
        for field in ("price_bp", "implied_volatility", "forward_spread_bp")
    )
    yield Exhibit("Exhibit 8: at-the-money options in bp, by expiry", labels, STARTS, 1, np.array(_PRICES), prices)
    title = "Exhibit 9: their implied volatilities in percent"
    yield Exhibit(title, labels, STARTS, 1, np.array(_VOLATILITIES), 100 * volatilities)
    trades = [_option(TRANCHES[k], "2Y", ratio * forwards[k, 1]) for ratio in _MONEYNESS for k in range(4)]
    smiles = np.array([result.implied_volatility for result in price(market.inputs, trades, model).results])
    title = "Exhibit 10: implied volatilities of two-year options in percent, by strike over forward"
    rows = tuple(f"{ratio:.2f}" for ratio in _MONEYNESS)
    yield Exhibit(title, rows, labels, 1, np.array(_SMILES).T, 100 * smiles.reshape(-1, 4))


def _option(strikes: tuple[int, int], expiry: str, strike_bp: float | None = None) -> TrancheOption:
    attach, detach = strikes
    return TrancheOption(
        maturity="5Y", expiry=expiry, attach_pct=attach, detach_pct=detach, right="buy_protection", strike_bp=strike_bp
    )


if __name__ == "__main__":
    for exhibit in exhibits():
        print(exhibit)
