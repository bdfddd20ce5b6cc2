"""Calling the service, following its jobs, and ending with an exit code that a script can act on."""

import enum
import json
import os
import sys
import time
from typing import Any, NoReturn

import httpx
import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from app.cli.client.tables import printable
from app.documents import Document
from app.settings import is_loopback

_ANSWER_SECONDS = 300
_OUTAGE_SECONDS = 30
"""How long a job is waited for while the service does not answer, as during a restart."""
_TRY_LATER = (429, 502, 503, 504, 507)


class ExitCode(enum.IntEnum):
    """2 is a wrong command line, as everywhere."""

    REFUSED = 1
    TRY_LATER = 3
    POOR_FIT = 4
    INTERRUPTED = 130


def _in_flags(fault: Document) -> str:
    """A field's error, with a query parameter named as the flag that sets it."""
    pointer, message = fault["pointer"], str(fault["message"])
    if pointer.startswith("/query/"):
        return f"--{pointer.removeprefix('/query/').replace('_', '-')}: {message}"
    return f"{pointer}: {message}" if pointer else message


def _advice(problem: Document) -> list[str]:
    """A missing parameter set or model, with the command that mends it in place of the API's request."""
    if wanted := problem.get("calibration_request"):
        market, model = "{index}/{series}/{date}".format_map(wanted["market"]), wanted["model"]
        command = f"tranchery calibrate {market} {model['type']}" + (
            f" --name {model['name']}" if "name" in model else ""
        )
        return [problem["detail"].partition("POST /v1/calibrations")[0] + command]
    if problem["detail"].endswith("needs a model"):
        return [f"{problem['detail']}. Add --calibrate to fit base correlation now, or name one with --model."]
    return []


class Connection:
    def __init__(self, url: str, *, as_json: bool, timeout: float | None = None) -> None:
        self._url, self._as_json = url if "://" in url else f"http://{url}", as_json
        self._deadline = None if timeout is None else time.monotonic() + timeout
        key = os.environ.get("TRANCHERY_API_KEY", "").strip()
        if not (key.isascii() and key.isprintable()):
            self.stop(ExitCode.REFUSED, {"detail": "TRANCHERY_API_KEY holds characters that no key has."})
        try:
            self._http = httpx.Client(
                base_url=self._url,
                headers={"Authorization": f"Bearer {key}"} if key else {},
                timeout=httpx.Timeout(_ANSWER_SECONDS, connect=10),
                trust_env=not is_loopback(httpx.URL(self._url).host),  # A proxy cannot reach this machine's loopback.
            )
        except httpx.InvalidURL as error:
            raise typer.BadParameter(str(error), param_hint="--url") from None

    def send(self, method: str, path: str, **options: Any) -> httpx.Response:
        """A successful response. Anything else ends the command."""
        try:
            return self._checked(self._http.request(method, path, **options))
        except httpx.HTTPError as error:
            self._unreachable(error)

    def calculate(self, route: str, body: Document, *, label: str, accept: str = "application/json") -> httpx.Response:
        """The answer to a request, at once or through its job."""
        headers = {"Accept": accept}
        response = self.send("POST", f"/v1/{route}", content=json.dumps(body), headers=headers)
        if response.status_code != httpx.codes.ACCEPTED:
            return response
        job = f"/v1/jobs/{response.json()['id']}"
        try:
            self._follow(job, label)
        except KeyboardInterrupt:
            self.send("POST", f"{job}/cancel")
            self.stop(ExitCode.INTERRUPTED, {"detail": "The job was cancelled."})
        return self.send("GET", f"{job}/result", headers=headers)

    def stop(self, code: ExitCode, problem: Document) -> NoReturn:
        if self._as_json:
            print(json.dumps(problem, indent=2))
        for line in _advice(problem) or list(map(_in_flags, problem.get("errors") or ())) or [problem["detail"]]:
            print(f"tranchery: {printable(line)}", file=sys.stderr)
        raise typer.Exit(code)

    def _follow(self, job: str, label: str) -> None:
        console = Console(stderr=True)
        columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
            bar, heard = progress.add_task(label, total=1), time.monotonic()
            while self._deadline is None or time.monotonic() < self._deadline:
                try:
                    response = self._http.get(job, headers={"Prefer": "wait=0.5"})
                    if response.status_code in _TRY_LATER:
                        response.raise_for_status()
                except httpx.HTTPError as error:
                    if time.monotonic() - heard > _OUTAGE_SECONDS:
                        self._unreachable(error)
                    time.sleep(1)
                    continue
                state, heard = self._checked(response).json(), time.monotonic()
                if state["status"] not in ("queued", "running"):
                    return
                progress.update(bar, completed=state["progress"], description=f"{label}: {state['status']}")
        self.stop(ExitCode.TRY_LATER, {"detail": f"The job has not ended in time, and goes on at {job}."})

    def _checked(self, response: httpx.Response) -> httpx.Response:
        kind = response.headers.get("content-type", "")
        if not (response.is_success and (kind.startswith(("application/json", "text/csv")) or not response.content)):
            self._refused(response, kind)
        return response

    def _refused(self, response: httpx.Response, kind: str) -> NoReturn:
        problem = {"detail": f"{self._where} answered {response.status_code}, and not as Tranchery does."}
        if kind.startswith("application/problem+json"):
            problem = response.json()
        if response.status_code == httpx.codes.UNAUTHORIZED:
            problem["detail"] = "The service wants a valid API key. Put one in TRANCHERY_API_KEY."
        self.stop(ExitCode.TRY_LATER if response.status_code in _TRY_LATER else ExitCode.REFUSED, problem)

    def _unreachable(self, error: httpx.HTTPError) -> NoReturn:
        cause = type(error).__name__
        detail = f"No answer from {self._where} ({cause}). Start `tranchery serve`, or set --url or TRANCHERY_URL."
        self.stop(ExitCode.TRY_LATER, {"detail": detail})

    @property
    def _where(self) -> str:
        return str(httpx.URL(self._url).copy_with(userinfo=b""))
