"""The one path of every calculation: from the cache, at once, or as a job."""

import contextlib
import time
from typing import Any

import pydantic_core
from pydantic import ValidationError

from app.documents import Document
from app.errors import OverLimit
from app.service.context import Context
from app.service.jobs import enqueue
from app.service.operations import BY_KIND
from app.service.tasks import Task
from app.store.jobs import Lane
from pricing_core import Calculation, Cancelled, Run
from pricing_core.errors import NoSolution

_OVERRUN = 8
"""Work begun at once moves to a job when it has taken this many times `at_once_seconds`."""


def prepare(context: Context, task: Task[Any]) -> Calculation[Any]:
    """Check a task and its cost, before anything is queued."""
    calculation = BY_KIND[task.kind].build(task)
    seconds, limit = calculation.seconds, context.settings.max_cost_seconds
    if not seconds <= limit:
        raise OverLimit(
            f"This request would take about {seconds:,.0f} s of one core, and the limit is {limit:,.0f} s. "
            "Use fewer paths, names or trades, or split it up.",
            pointer="",
        )
    figures, most = getattr(calculation, "figures", 0), context.settings.max_answer_figures
    if figures > most:
        raise OverLimit(
            f"The answer would hold about {figures:,} figures, and the limit is {most:,}. "
            "Ask for totals_only, or for fewer measures or scenarios, or split the trades up.",
            pointer="/totals_only",
        )
    return calculation


def queue(
    context: Context,
    task: Task[Any],
    seconds: float,
    *,
    author: str,
    lane: Lane | None = None,
    job_id: str | None = None,
) -> str:
    """Give a prepared task to the workers, in the lane that suits its cost. Returns the job's id."""
    lane = lane or ("short" if seconds < context.settings.short_job_seconds else "long")
    return enqueue(
        context, kind=task.kind, identity=task.identity, lane=lane, task=task.json_bytes, author=author, job_id=job_id
    )


def answer_or_queue(context: Context, task: Task[Any], *, author: str, at_once: bool) -> bytes | str:
    """The answer to a task that is not in the cache, if it is cheap and `at_once`; otherwise the id of its job."""
    calculation = prepare(context, task)
    budget = context.settings.at_once_seconds
    if at_once and calculation.seconds < budget:
        deadline = time.thread_time() + _OVERRUN * budget

        def stop_if_late(_: float) -> None:
            if time.thread_time() > deadline:
                raise Cancelled

        with contextlib.suppress(Cancelled):
            return cache_answer(context, task, compute(calculation, Run(progress=stop_if_late)))
    return queue(context, task, calculation.seconds, author=author)


def compute(calculation: Calculation[Any], run: Run) -> Document:
    try:
        result: Document = calculation.run(run).model_dump(mode="json", exclude_none=True)
    except ValidationError as error:
        # The core's results refuse NaN and infinity.
        if fields := [item["loc"][-1] for item in error.errors() if item["type"] == "finite_number"]:
            raise NoSolution(f"these inputs give no finite {fields[0]}") from None
        raise
    return result


def cache_answer(context: Context, task: Task[Any], result: Document, job_id: str | None = None) -> bytes:
    """Complete a result with what the service knows, and cache it. Returns the answer for the caller who waited."""
    result = {"object": task.kind, **result}
    for code, message in task.cautions:
        if code not in result.get("warning_codes", ()):
            result.setdefault("warnings", []).append(message)
            result.setdefault("warning_codes", []).append(code)
    if task.spot_choice and task.fitted:
        context.store.cache.put(task.fit_identity, pydantic_core.to_json(task.fitted))
        result |= {"fit": task.fitted["fit"], "fitted_parameters": task.fitted["parameters"]}
    simulated: Document = {name: result[name] for name in ("paths", "seed") if name in result}
    provenance = task.provenance.model_copy(update=simulated).model_dump(mode="json", exclude_none=True)
    members = pydantic_core.to_json(result | {"provenance": provenance}, inf_nan_mode="null").removesuffix(b"}")
    context.store.cache.put(task.identity, members + b',"cached":true}', job_id=job_id)
    return members + b',"cached":false}'
