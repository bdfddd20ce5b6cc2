"""The commands and their flags. Each imports what it needs when it runs, since the pricing core takes a second."""

import os
from pathlib import Path
from typing import Annotated

import typer

from app import __version__
from app.cli import client, undoing
from app.cli.flags import with_settings
from app.errors import ServiceError, StartupError
from app.settings import Settings

cli = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

_STORE = ("data_dir", "redis_url")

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
    """Calibrate portfolio credit models and price tranches. Settings come from flags or TRANCHERY_* variables."""


@cli.command()
@with_settings("host", "port", *_STORE)
def serve(settings: Settings, samples: Samples = False) -> None:
    """Run everything: the API, the workers and, without a Redis URL, an embedded server."""
    from app.cli import network

    listener = network.bind(settings)
    from app.cli import serving

    serving.serve(settings, listener, samples=samples)


@cli.command()
@with_settings("host", "port", *_STORE)
def api(settings: Settings, samples: Samples = False) -> None:
    """Run the API alone."""
    from app.cli import network

    listener = network.bind(settings)
    from app.cli import serving

    serving.api(settings, listener, samples=samples)


@cli.command()
@with_settings(*_STORE)
def worker(settings: Settings) -> None:
    """Run the workers alone: one for short jobs, one for long, and the scheduler."""
    from app.cli import serving

    serving.worker(settings)


@cli.command("compile")
@with_settings()
def compile_(settings: Settings) -> None:
    """Compile the kernels now, so that the next start is quick."""
    from app.cli import serving

    serving.compile_kernels(settings)


@cli.command()
@with_settings("port", *_STORE)
def health(
    settings: Settings,
    context: typer.Context,
    url: Annotated[str | None, typer.Option(envvar="TRANCHERY_URL", help="The API; by default this machine's.")] = None,
    worker: Annotated[bool, typer.Option("--worker", help="Check this machine's workers, and not an API.")] = False,
) -> None:
    """Exit with 0 if an API, or this machine's workers, can serve. For container health checks."""
    from app.cli import network

    if worker:
        network.check_workers(settings)
        return
    if not url or context.params["host"] or context.params["port"]:
        url = network.local_url(settings.host, settings.port)
    network.check_api(url, settings)


@cli.command()
@with_settings(*_STORE)
def export(
    settings: Settings, file: Annotated[Path | None, typer.Argument(help="Standard output by default.")] = None
) -> None:
    """Write the whole store to a dump, which `tranchery import` reads. The service may be running or not."""
    from app.cli import dumps

    dumps.export_dump(settings, file)


client.register(cli)
for _command in (undoing.withdraw, undoing.restore, undoing.make_current, undoing.history):
    cli.command(rich_help_panel="Undoing mistakes, against a running service")(_command)


def main() -> None:
    # Threads come from the service's own pools. BLAS threads would only fight them, and don't survive a fork.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        cli(prog_name="tranchery")
    except (StartupError, ServiceError) as error:
        raise SystemExit(f"tranchery: {error}") from None
