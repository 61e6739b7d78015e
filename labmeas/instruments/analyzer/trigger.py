"""One sweep with the present settings: start it, wait for it, and fetch a trace that is new."""

import math
from dataclasses import dataclass

from labmeas.clock import Clock
from labmeas.core.power import Array
from labmeas.instruments import replies
from labmeas.instruments.analyzer.settings import Settings, Unit
from labmeas.instruments.replies import Refusal, quoted

# How many times its expected duration a sweep is given. An FFT sweep can take far longer than
# the capture time that it reports.
_PATIENCE_ZERO_SPAN, _PATIENCE_SWEPT = 1.5, 10.0
_FRESH_TRACE_S = 1.0  # how long past its time a sweep may leave the old trace standing
# A unit that waits for its sweep takes the sweep time, and at least this part of its overhead.
_WAITED = 0.4
_LEAST_POLL_S = 0.01


@dataclass(frozen=True, slots=True)
class Sweep:
    level_dbm: Array
    status: int | None  # the status register; None if it was not asked, or the unit has none


class Trigger:
    def __init__(self, unit: Unit, settings: Settings, clock: Clock) -> None:
        self._unit, self._settings, self._clock = unit, settings, clock
        self._last_trace = ""
        self.answers_early = False  # it has once reported a sweep complete that cannot have been
        self._fixed_points: int | None = None  # of a unit that has no setting for them

    @property
    def points(self) -> int:
        """In a trace taken now. Before a unit's first trace, its profile's figure stands in."""
        profile = self._unit.profile
        if profile.commands.points:
            return int(self._settings.read["points"])
        return self._fixed_points or profile.points

    def note_old_trace(self) -> None:
        """Remember what trace memory holds, so that it cannot pass for our first sweep."""
        if self._unit.profile.early_completion:
            self._last_trace = self._fetch()

    def sweep(self, centre_hz: float, *, ask_status: bool) -> Sweep:
        unit = self._unit
        status_query = unit.known(unit.profile.commands.status) if ask_status else []
        reply, status = self._take(centre_hz, status_query)
        if reply == self._last_trace:  # a steady line, or a sweep that never started
            if rejections := unit.rejections():
                raise Refusal(f"it does not sweep{quoted(rejections)}")
            reply, status = self._take(centre_hz, status_query)
        self._last_trace = reply
        unit.check_trip(status or 0)
        if not (unit.profile.commands.points or self._fixed_points):
            self._fixed_points = self._count_points(reply)
        return Sweep(replies.trace(reply, self.points), status)

    def _count_points(self, reply: str) -> int:
        """The length of the first trace. An unexpected one must repeat, as it may be cut short."""
        points = len(replies.trace(reply))
        if points != self._unit.profile.points:
            replies.trace(self._fetch(), points)
        return points

    def _take(self, centre_hz: float, status_query: list[str]) -> tuple[str, int | None]:
        """Tune, sweep, and fetch trace and status: in one exchange where the family allows."""
        unit, settings = self._unit, self._settings
        profile, commands = unit.profile, unit.profile.commands
        tuned = settings.held.pop("centre", None) == centre_hz
        expected_s = settings.read["sweep_time"] + profile.performance.sweep_overhead_s
        patience = _PATIENCE_SWEPT if settings.read["span"] else _PATIENCE_ZERO_SPAN
        wait_s = math.ceil(expected_s * patience * 10) / 10  # in tenths, to spare the link's set-up
        if unit.set_up.resent:  # which would hide an offset or a unit from the reference level
            settings.confirm("reference")
        before = [*settings.unverifiable(), *([] if tuned else [commands.centre.to(centre_hz)])]
        names = settings.asked_after_sweep()
        after = [*status_query, *(settings.command(name).get for name in names)]
        unit.watch.rely()
        if profile.join and not (profile.early_completion or profile.block_trace):
            answers = unit.exchange(*before, *commands.sweep, commands.trace, *after, wait_s=wait_s)
        else:
            unit.exchange(*before)
            started_at = self._clock.now()
            answers = unit.exchange(*commands.sweep, wait_s=wait_s)
            answers += [self._fetch_after(started_at), *unit.exchange(*after)]
        read_back = {name: answers.pop() for name in reversed(names)}
        status = replies.register(answers.pop()) if status_query else None
        reply = answers.pop()
        for answer in answers:
            replies.expect_complete(answer)
        settings.check_after_sweep(centre_hz, read_back)
        return reply, status

    def _fetch(self) -> str:
        profile = self._unit.profile
        return self._unit.link.query(profile.commands.trace, block=profile.block_trace)[0]

    def _fetch_after(self, started_at: float) -> str:
        """Where the analyzer cannot be trusted to wait for its sweep, wait for a new trace."""
        profile, clock = self._unit.profile, self._clock
        if not profile.early_completion:
            return self._fetch()
        sweep_s, overhead_s = (
            self._settings.read["sweep_time"],
            profile.performance.sweep_overhead_s,
        )
        if clock.now() - started_at < sweep_s + _WAITED * overhead_s:
            self.answers_early = True
        if self.answers_early:
            clock.sleep(started_at + sweep_s + overhead_s - clock.now())
        deadline = clock.now() + _FRESH_TRACE_S + sweep_s
        while (reply := self._fetch()) == self._last_trace and clock.now() < deadline:
            clock.sleep(max(profile.performance.sweep_overhead_s, _LEAST_POLL_S))
        return reply
