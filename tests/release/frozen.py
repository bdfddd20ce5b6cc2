"""What release 0.1.0 wrote, by way of freeze.py and freeze_fits.py. These files are never edited."""

import gzip
import json
import tarfile
from pathlib import Path

FOLDER = Path(__file__).with_name("0.1.0")


def read(name):
    content = (FOLDER / name).read_bytes()
    return gzip.decompress(content) if name.endswith(".gz") else content


def dumped(kind):
    lines = map(json.loads, read("dump.jsonl.gz").splitlines())
    return [line["record"] for line in lines if line.get("kind") == kind]


def unpack_data(data_dir):
    with tarfile.open(FOLDER / "data.tar.gz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (path := data_dir / member.name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
    return data_dir
