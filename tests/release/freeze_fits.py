"""Freeze how closely a release fits its sample markets: each quote's error, under each model's default calibration.

Run it as freeze.py is run. It takes about a quarter of an hour.
"""

import json
from contextlib import suppress
from pathlib import Path

from app import __version__
from pricing_core import MODELS, PricingError, calibrate, samples


def errors_of(model):
    found = {}
    for name in samples.names():
        with suppress(PricingError):
            found[name] = [float(f"{quote.error:.6g}") for quote in calibrate(samples.load(name), model).fit.quotes]
    return found


if __name__ == "__main__":
    fits = {model: errors_of(model) for model in MODELS}
    (Path(__file__).with_name(__version__) / "fits.json").write_text(json.dumps(fits) + "\n")
