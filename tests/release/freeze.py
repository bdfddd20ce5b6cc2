"""Freeze a release for the tests beside this file: its spec, its public surface, a dump and a data directory.

Run it from a checkout of that release, so that the release itself writes them:

    PYTHONPATH=$PWD python PATH/TO/tests/release/freeze.py
"""

import gzip
import json
import sys
import tarfile
import tempfile
from pathlib import Path

import surface

from app import __version__
from pricing_core import MODELS, samples
from tests.service import bodies
from tests.service.stack import Stack, eventually, tranchery

INDEX = "released"
SIMULATION = {"paths": 4000}
SCHEDULE = {"cron": "30 18 * * mon-fri", "timezone": "Europe/London", "index": INDEX, "series": 6, "enabled": False}

# Held parameters make these fits quick.
HELD = ("contagion", "hazard_jump", "structural_basket", "structural_jump")


def fill(service):
    """Store two versions of a market, a set of every model and a schedule. Returns what each set prices at."""
    market = bodies.sample_market(index=INDEX)
    market["tranche_quotes"] = market["tranche_quotes"][:5]
    key, prices = bodies.key_of(market), {}
    put(service, market | {"source": "The first version"})
    service.post("calibrations", bodies.quick_calibration(key))
    put(service, market)
    put(service, bodies.sample_market("cdx-na-ig-s9-2008-03-14", index="CDX.NA.IG"))
    for name, cls in MODELS.items():
        model = {"type": name, "parameters": cls.example if name in HELD else None}
        service.post("calibrations", {"market": key, "model": model, "simulation": SIMULATION})
        request = {
            "market": key,
            "model": {"type": name},
            "trades": [bodies.MEZZANINE],
            "simulation": {"paths": 20_000},
        }
        prices[name] = {"request": request, "result": service.post("prices", request)["results"][0]}
        print(name, file=sys.stderr)
    service.post("calibrations", bodies.quick_calibration(key, make_current=False))
    schedule = SCHEDULE | {"models": [{"type": "gaussian_copula", "name": "nightly"}]}
    service.client.put("/v1/schedules/nightly", json=schedule).raise_for_status()
    location = service.client.post("/v1/schedules/nightly/runs", json={}).headers["Location"]
    eventually(lambda: service.client.get(location).json()["items"][0]["status"] == "succeeded")
    return prices


def put(service, market):
    service.client.put(f"/v1/markets/{bodies.path_of(market)}", json=market).raise_for_status()


def leave_work_waiting(service):
    """An upgrade finds jobs and a run that the release accepted and did not begin."""
    for name in ("worker-short", "worker-long", "scheduler"):
        service.child(name).suspend()
    key = {"index": INDEX, "series": 6, "date": "2007-01-30"}
    service.submit("prices", bodies.pricing(key, version=1))
    service.submit("calibrations", bodies.quick_calibration(key, name="waiting"))
    service.client.post("/v1/schedules/nightly/runs", json={"force": True}).raise_for_status()


def anonymous(entry):
    entry.uid = entry.gid = entry.mtime = 0
    entry.uname = entry.gname = ""
    return entry


def write(path, content):
    path.write_bytes(gzip.compress(content, mtime=0))


def main():
    folder = Path(__file__).with_name(__version__)
    folder.mkdir(exist_ok=True)
    promised = {"names": surface.names(), "flags": surface.flags(), "settings": surface.settings()}
    (folder / "surface.json").write_text(json.dumps(promised | {"samples": samples.names()}) + "\n")
    with tempfile.TemporaryDirectory() as scratch, Stack(scratch, threads=1) as service:
        data, server = service.settings["data_dir"], service.redis()
        write(folder / "openapi.json.gz", service.client.get("/openapi.json").content)
        (folder / "prices.json").write_text(json.dumps(fill(service), indent=1) + "\n")
        write(folder / "dump.jsonl.gz", tranchery("export", "--data-dir", data).stdout.encode())
        # The rewrite leaves a snapshot in the server's own format, with the later writes in a log after it.
        server.delete(*server.keys("tranchery:workers:*"), *server.keys("tranchery:cache*"))
        server.bgrewriteaof()
        eventually(lambda: server.info("persistence")["aof_rewrites"] and not server.info()["aof_rewrite_in_progress"])
        leave_work_waiting(service)
        service.kill()
        with tarfile.open(folder / "data.tar.gz", "w:gz") as archive:
            archive.add(data / "valkey" / "appendonlydir", "valkey/appendonlydir", filter=anonymous)


if __name__ == "__main__":
    main()
