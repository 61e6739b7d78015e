"""Progress on standard error: a bar on a terminal, a line now and then in a log."""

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


def _status() -> Callable[[int, int, "Result | None"], str]:
    """Words the last result and the time left, from the pace since its first call."""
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

    def update(done: int, total: int, result: "Result | None") -> None:
        nonlocal due
        line = words(done, total, result)
        if result and (time.monotonic() >= due or done == total):
            due = time.monotonic() + _LOG_EVERY_S
            tell(line)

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
    try:
        yield update
    finally:
        with suppress(OSError):  # the terminal has hung up
            bar.stop()


@contextmanager
def show_progress() -> Iterator[Progress]:
    with _bar() if sys.stderr.isatty() else _log() as update:
        yield update
