"""Progress on standard error: a bar on a terminal, a line now and then in a log."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from labmeas.cli.output import duration, headline, tell

if TYPE_CHECKING:
    from labmeas.results import Result

Progress = Callable[[int, int, "Result | None"], None]

_LOG_EVERY_S = 10.0


class _Relay(logging.Handler):
    """Shows what labmeas logs: a warning as a line of its own, and anything else as progress."""

    def __init__(self, show_activity: Callable[[str], object]) -> None:
        super().__init__()
        self._show_activity = show_activity

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            tell(f"labmeas: {record.getMessage()}")
        else:
            self._show_activity(record.getMessage())


@contextmanager
def _relaying(show_activity: Callable[[str], object]) -> Iterator[None]:
    logger, relay = logging.getLogger("labmeas"), _Relay(show_activity)
    level = logger.level
    logger.addHandler(relay)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.setLevel(level)
        logger.removeHandler(relay)


def _status() -> Callable[[int, int, "Result | None"], str]:
    """Make a function that words the progress: the count, the last result and the time left."""
    start: list[float] = []

    def words(done: int, total: int, result: "Result | None") -> str:
        if result is None:
            start[:] = time.monotonic(), done
            return f"{done}/{total}"
        left_s = (time.monotonic() - start[0]) / (done - start[1]) * (total - done)
        last = headline(result) + " (simulated)" * result.simulated
        return f"{done}/{total}  {last}" + f"  {duration(left_s)} left" * (done < total)

    return words


@contextmanager
def _log() -> Iterator[Progress]:
    words, due = _status(), 0.0

    def now_and_then(line: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _LOG_EVERY_S
            tell(line)

    def update(done: int, total: int, result: "Result | None") -> None:
        nonlocal due
        line = words(done, total, result)
        if result is None or done == total:  # the first and the last point are always told
            due = 0.0
        if result:
            now_and_then(line)

    with _relaying(now_and_then):
        yield update


@contextmanager
def _bar() -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    words = _status()
    bar = progress.Progress(
        progress.BarColumn(bar_width=24),
        progress.TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        refresh_per_second=4,
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task("Opening the bench", total=None)

    def update(done: int, total: int, result: "Result | None") -> None:
        bar.update(task, completed=done, total=total, description=words(done, total, result))

    bar.start()
    bar.console.show_cursor(True)  # or Ctrl-Z and kill -9 would leave the shell without one
    try:
        with _relaying(lambda activity: bar.update(task, description=activity)):
            yield update
    finally:
        with suppress(OSError):  # the terminal has hung up
            bar.stop()


@contextmanager
def show_progress() -> Iterator[Progress]:
    with _bar() if sys.stderr.isatty() else _log() as update:
        yield update
