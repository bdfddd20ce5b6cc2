"""The spec, names, flags and settings of the release still hold."""

import copy
import json

import pytest

from app.api.application import create_app
from app.settings import Settings
from pricing_core import samples
from tests.release import frozen, surface
from tests.release.superset import losses

SPEC = json.loads(frozen.read("openapi.json.gz"))
PROMISED = json.loads(frozen.read("surface.json"))

_BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def test_the_spec_has_only_gained():
    assert losses(SPEC, create_app(Settings()).openapi()) == []


@pytest.mark.parametrize(
    ("schema", "damage", "words"),
    [
        ("Tranche", lambda s: s["properties"].pop("notional"), "notional is gone"),
        ("Tranche", lambda s: s["required"].append("notional"), "notional is newly required"),
        ("Simulation", lambda s: s["properties"]["paths"].update(maximum=1000), "maximum is tighter"),
        ("Simulation", lambda s: s["properties"]["seed"].update(default=2), "default has changed"),
        ("MarketReference", lambda s: s["properties"]["index"].update(pattern="^[a-z-]+$"), "pattern refuses"),
        ("Job", lambda s: s["required"].remove("progress"), "progress may now be missing"),
        ("Job", lambda s: s["properties"]["status"]["enum"].pop(), "fewer values"),
        ("Job", lambda s: s["properties"]["attempts"].update(type="string"), "integer has become string"),
    ],
)
def test_a_loss_from_the_spec_is_noticed(schema, damage, words):
    changed = copy.deepcopy(SPEC)
    damage(changed["components"]["schemas"][schema])
    assert any(words in loss for loss in losses(SPEC, changed))


def _broken_calls(before, after):
    now = {name: (kind, required, default) for name, kind, required, default in after}
    takes_any_keyword = any(kind == "VAR_KEYWORD" for kind, _, _ in now.values())
    positions = [[name for name, kind, *_ in side if kind in _BY_POSITION] for side in (before, after)]
    if positions[1][: len(positions[0])] != positions[0]:
        yield "its positional arguments have changed"
    for name, kind, required, default in before:
        if name not in now and not kind.startswith("VAR_") and not takes_any_keyword:
            yield f"the argument {name} is gone"
        elif name in now and not required and default is not None and now[name][2] != default:
            yield f"the default of {name} has changed"
    was_required = {name for name, _, required, _ in before if required}
    for name, (kind, required, _) in now.items():
        if required and not kind.startswith("VAR_") and name not in was_required:
            yield f"the argument {name} is newly required"


def _broken_promises(before, after):
    if "arguments" in before:
        yield from _broken_calls(before["arguments"], after["arguments"])
    yield from (f"{name} is gone" for name in before.get("members", ()) if name not in after["members"])
    yield from (f"the field {name} is gone" for name in before.get("fields", ()) if name not in after["fields"])
    for name, required in after.get("fields", {}).items():
        if required and not before["fields"].get(name):
            yield f"the field {name} is newly required"


def test_the_public_names_take_what_they_took():
    now = surface.names()
    assert [name for name in PROMISED["names"] if name not in now] == []
    broken = {name: list(_broken_promises(before, now[name])) for name, before in PROMISED["names"].items()}
    assert {name: faults for name, faults in broken.items() if faults} == {}
    assert set(PROMISED["samples"]) <= set(samples.names())


@pytest.mark.parametrize("command", PROMISED["flags"])
def test_the_commands_take_what_they_took(command):
    before, now = PROMISED["flags"][command], surface.flags()[command]
    assert set(before["options"]) <= set(now["options"])
    assert now["positional"][: len(before["positional"])] == before["positional"]
    assert set(now["required"]) <= set(before["required"])


def test_the_settings_keep_their_names_and_defaults():
    assert PROMISED["settings"].items() <= surface.settings().items()
