"""Request bodies for the service's tests."""

import copy
import itertools
import secrets

from pricing_core import samples
from tests.support.cases import reference

SAMPLE = {"index": "itraxx-europe", "series": 6, "date": "2007-01-30"}
MEZZANINE = {"type": "tranche", "maturity": "5Y", "attach_pct": 3, "detach_pct": 6}
HULL_WHITE = {"jump_size": 0.00223, "jump_growth": 0.9329, "jump_intensity": 0.1486}

_seeds = itertools.count(secrets.randbelow(2**40))


def sample_market(name="itraxx-europe-s6-2007-01-30", **changes):
    return samples.load(name).model_dump(mode="json", exclude_none=True) | changes


def own_market(**changes):
    """The sample under an index name that no other test uses."""
    return sample_market(index=f"test-{secrets.token_hex(4)}", **changes)


def key_of(market):
    return {name: market[name] for name in ("index", "series", "date")}


def path_of(market):
    return "{index}/{series}/{date}".format_map(market)


def pricing(market=SAMPLE, **model):
    return copy.deepcopy({"market": market, "model": {"type": "hazard_jump", **model}, "trades": [MEZZANINE]})


def quick_calibration(market, name=None, **fields):
    """Only one parameter is left to fit."""
    fixed = {"jump_growth": HULL_WHITE["jump_growth"], "jump_intensity": HULL_WHITE["jump_intensity"]}
    return {"market": market, "model": {"type": "hazard_jump", "name": name, "parameters": fixed}, **fields}


def simulation(paths, seed=None):
    """A Monte Carlo request, by default one that nobody has sent before."""
    request = reference("structural_jump-investment-grade")["request"]
    return request | {"simulation": {"paths": paths, "seed": next(_seeds) if seed is None else seed}}


def endless_simulation():
    """It takes minutes, so a test cancels it."""
    return simulation(20_000_000)
