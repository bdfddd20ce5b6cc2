"""Fixtures that run the real service: uvicorn, Celery workers and Valkey."""

import contextlib
import itertools

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

# The same examples on every run. A first call may compile a kernel, so nothing is timed.
settings.register_profile(
    "repeatable",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")
# Hypothesis also draws the literals of whichever of our modules are loaded, which depends on the tests that ran before.
# It has no setting for that.
providers._get_local_constants = lambda: providers._local_constants


def pytest_ignore_collect(collection_path):
    """Doctests are for the library. The tests' own helpers and scripts have none."""
    return (collection_path.suffix == ".py" and not collection_path.name.startswith("test_")) or None


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One `tranchery serve --samples` for all tests. Write only under keys of your own, and kill nothing."""
    from tests.service.stack import Stack

    with Stack(tmp_path_factory.mktemp("service"), "serve", "--samples") as stack:
        yield stack


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """A bare Valkey or Redis server for one file of tests."""
    from tests.service.redis_server import RedisServer

    with RedisServer(tmp_path_factory.mktemp("server")) as server:
        yield server


@pytest.fixture
def client(service):
    """An `httpx.Client` for the shared service."""
    return service.client


@pytest.fixture
def start_service(tmp_path):
    """Starts a `Stack` for this test alone: `start_service("serve", "--samples", lease_seconds=2)`."""
    from tests.service.stack import Stack

    numbers = itertools.count()
    with contextlib.ExitStack() as stacks:
        yield lambda *arguments, **settings: stacks.enter_context(
            Stack(tmp_path / f"stack-{next(numbers)}", *arguments, **settings)
        )
