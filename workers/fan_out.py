"""Spreading one job's simulations, or its days of history, over several workers, with the same bits as on one.

The job's owner works through the chunks from the first, and uses any that it finds already done. Assistants rebuild
the same calculation, and work from the last chunk backwards until they meet the owner. The owner never waits, so an
assistant's death costs nothing. Everyone shares what they compute, which lets an assistant follow the calculation
into its next simulation.

Everyone also computes chunk 0 of each simulation, and an assistant joins only if its bits are the owner's. That keeps
out a worker whose calculation has taken another course.
"""

import contextlib
import hashlib
import io
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import llvmlite.binding
import numpy as np
from redis import RedisError

from app.service.broker import ASSIST_JOB
from app.service.context import Context
from app.store.chunks import BoardClosed, ChunkBoard
from app.store.jobs import Claim
from pricing_core import Cancelled, Run, code_digest
from pricing_core.values import Array

Work = Callable[[int], Array]
T = TypeVar("T")

_FEWEST_CHUNKS = 8
_MOST_ASSISTANTS = 32
_POLL_SECONDS = 0.02
_CHECK_SECONDS = 0.2


def _packed(result: Array) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, result, allow_pickle=False)
    return buffer.getvalue()


def _unpacked(stored: bytes) -> Array:
    result: Array = np.load(io.BytesIO(stored), allow_pickle=False)
    return result


class Participant:
    """One worker's part in a job. It numbers the job's simulations in a way that every worker can repeat."""

    def __init__(self, context: Context, job_id: str, attempt: int) -> None:
        self._context, self._job_id, self._attempt = context, job_id, attempt
        self._board = ChunkBoard(context.store.database, job_id, attempt)
        self._calls = 0
        # Other vector instructions may round differently, and only in some chunks.
        self._history = hashlib.sha256((code_digest() + llvmlite.binding.get_host_cpu_features().flatten()).encode())
        self._local = threading.local()
        self._local.numbering = True

    def share(self, work: Work, count: int) -> Work:
        """`work`, with the other workers' help. Calls from inside a chunk or another thread have no fixed order."""
        if not getattr(self._local, "numbering", False):
            return work

        def plain(chunk: int) -> Array:
            before, self._local.numbering = getattr(self._local, "numbering", False), False
            try:
                return work(chunk)
            finally:
                self._local.numbering = before

        if count < _FEWEST_CHUNKS:
            return plain
        first = plain(0)
        self._calls += 1
        self._history.update(b"%d" % count + _packed(first))
        rest = self._join(self._calls, self._history.digest(), plain, count)
        return lambda chunk: rest(chunk) if chunk else first

    def _join(self, call: int, fingerprint: bytes, work: Work, count: int) -> Work:
        raise NotImplementedError


class Owner(Participant):
    def __init__(self, context: Context, claim: Claim, assistants: int) -> None:
        super().__init__(context, claim.job_id, claim.attempt)
        self._assistants = min(assistants, _MOST_ASSISTANTS)
        self._alone = False
        self.chunks_received = 0

    def close(self) -> None:
        with contextlib.suppress(RedisError):
            self._board.close()

    def _try(self, exchange: Callable[[], T]) -> T | None:
        """At the first trouble with the board, carry on alone."""
        if not self._alone:
            try:
                return exchange()
            except (RedisError, BoardClosed):
                self._alone = True
                self.close()
        return None

    def _join(self, call: int, fingerprint: bytes, work: Work, count: int) -> Work:
        self._try(lambda: self._board.open(call, fingerprint, count))
        if call == 1 and not self._alone:
            for _ in range(self._assistants):
                self._context.broker.send(ASSIST_JOB, "long", self._job_id, self._attempt)

        def take(chunk: int) -> Array:
            if stored := self._try(lambda: self._board.take_front(call, chunk)):
                self.chunks_received += 1
                return _unpacked(stored)
            result = work(chunk)
            self._try(lambda: self._board.put(call, chunk, _packed(result)))
            return result

        return take


class Assistant(Participant):
    """Leaves by raising `Cancelled`, `BoardClosed` or a Redis error."""

    def __init__(self, context: Context, job_id: str, attempt: int, threads: int) -> None:
        super().__init__(context, job_id, attempt)
        self._threads, self._next_check = threads, 0.0

    def leave_if_unwanted(self, _progress: float = 0.0) -> None:
        """An assistant gives way to any job that is waiting for a worker."""
        if time.monotonic() >= self._next_check:
            jobs = self._context.store.jobs
            if jobs.queued("long") or not jobs.is_running(self._job_id, self._attempt):
                raise Cancelled
            self._next_check = time.monotonic() + _CHECK_SECONDS

    def _wait_for(self, read: Callable[[], bytes | None]) -> bytes:
        while (found := read()) is None:
            self.leave_if_unwanted()
            time.sleep(_POLL_SECONDS)
        return found

    def _join(self, call: int, fingerprint: bytes, work: Work, count: int) -> Work:
        if self._wait_for(lambda: self._board.fingerprint(call)) != fingerprint:
            raise Cancelled

        def work_backwards(_thread: int) -> None:
            while (chunk := self._board.take_back(call)) is not None:
                self._board.put(call, chunk, _packed(work(chunk)))
                self.leave_if_unwanted()

        with ThreadPoolExecutor(self._threads) as pool:
            list(pool.map(work_backwards, range(self._threads)))
        return lambda chunk: _unpacked(self._wait_for(lambda: self._board.get(call, chunk)))


class SharedRun(Run):
    def __init__(self, participant: Participant, progress: Callable[[float], None], threads: int) -> None:
        super().__init__(progress=progress, threads=threads)
        self._participant = participant

    def map_chunks(self, work: Work, count: int) -> Iterator[Array]:
        return super().map_chunks(self._participant.share(work, count), count)
