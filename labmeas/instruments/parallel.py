"""Talking to several instruments at once, so that a dead one cannot hold up the others."""

import threading
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from typing import Protocol, TypeVar

from labmeas.clock import Clock, is_real


class Routed(Protocol):
    @property
    def route(self) -> Hashable:
        """What it is reached through, such as its link or a shared adapter."""


R = TypeVar("R", bound=Routed)


def on_each_route(items: Iterable[R], work: Callable[[list[R]], None], clock: Clock) -> None:
    """Give `work` the items of each route, in a thread for each route, and wait for them all.

    In virtual time there are no threads, and all items count as one route.
    """
    if not is_real(clock):
        return work(list(items))
    routes: dict[Hashable, list[R]] = {}
    for item in items:
        routes.setdefault(item.route, []).append(item)
    errors: list[Exception] = []

    def run(group: list[R]) -> None:
        try:
            work(group)
        except Exception as error:
            errors.append(error)

    threads = []
    for group in routes.values():
        thread = threading.Thread(target=run, args=(group,), name="labmeas route", daemon=True)
        with suppress(RuntimeError):  # some Pythons start no thread once they are exiting
            thread.start()
            threads.append(thread)
            continue
        run(group)
    for thread in threads:
        thread.join()
    if errors:
        raise errors[0]
