"""Child processes that are restarted when they die, and that never outlive their parent.

Children are forked, and not started afresh: they share the parent's compiled kernels, so a restart takes a moment.
The parent must therefore have no threads.
"""

import contextlib
import ctypes
import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from types import FrameType
from typing import Self

from setproctitle import setproctitle

from app.logs import fields

_TICK_SECONDS = 0.05
_FIRST_DELAY_SECONDS, _LONGEST_DELAY_SECONDS = 0.1, 5.0
_HEALTHY_AFTER_SECONDS = 3.0
_INTERRUPT_SECONDS = 2.0
_STORE_STOP_SECONDS = 30.0
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
_PR_SET_PDEATHSIG = 1

log = logging.getLogger(__name__)


class Stopped(BaseException):
    """A signal asked the supervisor to stop. It ends the `with` block quietly."""


@dataclass
class _Child:
    name: str
    run: Callable[[], object]
    stops_last: bool
    pid: int | None = None
    started_at: float = 0.0
    restart_at: float = 0.0
    delay: float = _FIRST_DELAY_SECONDS


class Supervisor:
    """A context in which children run. Leaving it drains and stops them all."""

    def __init__(self, drain_seconds: float) -> None:
        self._drain_seconds = drain_seconds
        self._children: list[_Child] = []
        self._deadline: float | None = None
        self._is_interruptible = False
        self._reserved: list[tuple[str, Callable[[], object]]] = []
        self.before_stop: list[Callable[[], object]] = []

    def __enter__(self) -> Self:
        # SIGHUP stays ignored under nohup.
        wanted = [sig for sig in _STOP_SIGNALS if sig != signal.SIGHUP or signal.getsignal(sig) != signal.SIG_IGN]
        self._handlers = {sig: signal.signal(sig, self._on_signal) for sig in wanted}
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> bool:
        for action in self.before_stop:
            action()
        self._deadline = self._deadline or time.monotonic() + _INTERRUPT_SECONDS
        self._stop([child for child in self._children if not child.stops_last])
        self._deadline = time.monotonic() + _STORE_STOP_SECONDS
        self._stop(self._children)
        for sig, handler in self._handlers.items():
            signal.signal(sig, handler)
        return kind is Stopped

    def reserve(self, name: str, close: Callable[[], object]) -> None:
        """Let only the child of this name inherit an open file: the others call `close`."""
        self._reserved.append((name, close))

    def start(self, name: str, run: Callable[[], object], *, stops_last: bool = False) -> None:
        self._children.append(child := _Child(name, run, stops_last))
        self._fork(child)

    def wait_until(self, done: Callable[[], bool] = lambda: False) -> None:
        """Keep the children running until `done`. Raises `Stopped` on SIGTERM or Ctrl-C."""
        while self._deadline is None:
            if done():
                return
            for child in self._children:
                self._tend(child)
            time.sleep(_TICK_SECONDS)
        raise Stopped

    @contextlib.contextmanager
    def interruptible(self) -> Iterator[None]:
        """Let a stop signal break into long work of the parent's own."""
        self._is_interruptible = True
        try:
            yield
        finally:
            self._is_interruptible = False

    def _on_signal(self, sig: int, _: FrameType | None) -> None:
        """SIGTERM drains. Ctrl-C gives running jobs only a moment: they run again at the next start."""
        deadline = time.monotonic() + (self._drain_seconds if sig == signal.SIGTERM else _INTERRUPT_SECONDS)
        self._deadline = min(self._deadline or deadline, deadline)
        if self._is_interruptible:
            raise Stopped

    def _tend(self, child: _Child) -> None:
        now = time.monotonic()
        if child.pid is None:
            if now >= child.restart_at:
                self._fork(child)
        elif (code := self._collect(child)) is not None:
            healthy = now - child.started_at > _HEALTHY_AFTER_SECONDS
            child.delay = _FIRST_DELAY_SECONDS if healthy else min(2 * child.delay, _LONGEST_DELAY_SECONDS)
            child.restart_at = now + child.delay
            log.warning("child died and will be restarted", extra=fields(child=child.name, exit_code=code))

    def _fork(self, child: _Child) -> None:
        parent = os.getpid()
        sys.stdout.flush()
        signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
        if (pid := os.fork()) == 0:
            os._exit(self._live(child, parent))
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
        child.pid, child.started_at = pid, time.monotonic()
        log.info("child started", extra=fields(child=child.name, child_pid=pid))

    def _live(self, child: _Child, parent: int) -> int:
        """The whole life of a forked child. Returns its exit code."""
        try:
            # In a group of its own, it hears of Ctrl-C only from the parent, which stops Redis last.
            os.setpgid(0, 0)
            for sig in _STOP_SIGNALS:
                signal.signal(sig, signal.SIG_DFL)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
            if sys.platform == "linux":
                ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM if child.stops_last else signal.SIGKILL)
            if os.getppid() != parent:
                return 1
            setproctitle(f"tranchery {child.name}")
            for heir, close in self._reserved:
                if heir != child.name:
                    close()
            child.run()
        except SystemExit as stop:
            return 1 if stop.code else 0
        except BaseException:
            log.exception("child failed", extra=fields(child=child.name))
            return 1
        return 0

    def _collect(self, child: _Child) -> int | None:
        """The exit code of a child that has ended. Whatever it leaves in its process group goes with it."""
        assert child.pid is not None
        pid, status = os.waitpid(child.pid, os.WNOHANG)
        if pid == 0:
            return None
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)
        child.pid = None
        return os.waitstatus_to_exitcode(status)

    def _stop(self, children: Iterable[_Child]) -> None:
        running = [child for child in children if child.pid is not None]
        sig = signal.SIGTERM
        while running:
            for child in running:
                assert child.pid is not None
                os.kill(child.pid, sig)
            while running and (sig == signal.SIGKILL or time.monotonic() < (self._deadline or 0)):
                time.sleep(_TICK_SECONDS)
                running = [child for child in running if self._collect(child) is None]
            sig = signal.SIGKILL
