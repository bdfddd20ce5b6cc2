"""The commands and their flags. Each imports what it needs when it runs, since the pricing core takes a second."""

import os
from pathlib import Path
from typing import Annotated

import typer

from app import __version__
from app.cli import client
from app.errors import ServiceError, StartupError
from app.settings import load_settings

cli = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

Host = Annotated[str | None, typer.Option(help="The address to listen on. Any but loopback needs API keys.")]
Port = Annotated[int | None, typer.Option(help="8000 by default; 0 takes any free port.")]
DataDir = Annotated[Path | None, typer.Option(help="Where the embedded Valkey keeps its data.")]
RedisUrl = Annotated[str | None, typer.Option(help="Use this Redis and not the embedded Valkey.")]
Samples = Annotated[
    bool, typer.Option("--samples", envvar="TRANCHERY_SAMPLES", help="Load the sample markets, and calibrate one.")
]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"tranchery {__version__}")
        raise typer.Exit


@cli.callback()
def _tranchery(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Calibrate portfolio credit models and price tranches. Settings come from TRANCHERY_* variables."""


@cli.command()
def serve(
    host: Host = None,
    port: Port = None,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
    samples: Samples = False,
) -> None:
    """Run everything: the API, the workers and, without a Redis URL, an embedded Valkey."""
    from app.cli import network

    settings = load_settings(host=host, port=port, data_dir=data_dir, redis_url=redis_url)
    listener = network.bind(settings)
    from app.cli import serving

    serving.serve(settings, listener, samples=samples)


@cli.command()
def api(
    host: Host = None, port: Port = None, data_dir: DataDir = None, redis_url: RedisUrl = None, samples: Samples = False
) -> None:
    """Run the API alone."""
    from app.cli import network

    settings = load_settings(host=host, port=port, data_dir=data_dir, redis_url=redis_url)
    listener = network.bind(settings)
    from app.cli import serving

    serving.api(settings, listener, samples=samples)


@cli.command()
def worker(data_dir: DataDir = None, redis_url: RedisUrl = None) -> None:
    """Run the workers alone: one for short jobs, one for long, and the scheduler."""
    from app.cli import serving

    serving.worker(load_settings(data_dir=data_dir, redis_url=redis_url))


@cli.command("compile")
def compile_() -> None:
    """Compile the kernels now, so that the next start is quick."""
    from app.cli import serving

    serving.compile_kernels(load_settings())


@cli.command()
def health(
    port: Port = None,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
    worker: Annotated[bool, typer.Option("--worker", help="Check this machine's workers, and not its API.")] = False,
) -> None:
    """Exit with 0 if this machine's API, or its workers, can serve. For container health checks."""
    from app.cli import network

    settings = load_settings(port=port, data_dir=data_dir, redis_url=redis_url)
    (network.check_workers if worker else network.check_api)(settings)


@cli.command()
def export(
    file: Annotated[Path | None, typer.Argument(help="Standard output by default.")] = None,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
) -> None:
    """Write the whole store to a dump, which `tranchery import` reads. The service may be running or not."""
    from app.cli import dumps

    dumps.export_dump(load_settings(data_dir=data_dir, redis_url=redis_url), file)


client.register(cli)


def main() -> None:
    # Threads come from the service's own pools. BLAS threads would only fight them, and don't survive a fork.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        cli(prog_name="tranchery")
    except (StartupError, ServiceError) as error:
        raise SystemExit(f"tranchery: {error}") from None
