"""What an observer beside the bench would have seen, and the bench's time."""

import math
import time
from collections import deque
from dataclasses import dataclass, field


@dataclass
class Monitor:
    """Peak powers and counts of events. Powers are totals, checked after every command."""

    rf_on: bool = False  # at any generator, the LO's included
    rf_ever_on: bool = False
    peak_input_dbm: float = -math.inf  # at the DUT input
    peak_lo_dbm: float = -math.inf  # at the DUT's LO port
    peak_dc_v: float = 0.0  # a function generator's offset, at an output that is on
    peak_analyzer_dbm: float = -math.inf  # at the analyzer's connector
    peak_mixer_dbm: float = -math.inf  # the same, behind its attenuator
    exchanges: int = 0  # messages sent to any instrument
    queries: int = 0
    sweeps: int = 0
    attenuator_moves: int = 0
    faults: int = 0  # injected faults that struck
    # The last hundred of each, as "role: command".
    rejected: deque[str] = field(default_factory=lambda: deque(maxlen=100))
    clipped: deque[str] = field(default_factory=lambda: deque(maxlen=100))


class BenchClock:
    """Virtual time, which passes only when someone waits, until it is told to keep real time."""

    def __init__(self) -> None:
        self._elapsed_s = 0.0
        self._real_since: float | None = None

    def now(self) -> float:
        if self._real_since is None:
            return self._elapsed_s
        return self._elapsed_s + time.perf_counter() - self._real_since

    def sleep(self, seconds: float) -> None:
        if seconds <= 0:
            return
        if self._real_since is None:
            self._elapsed_s += seconds
        else:
            time.sleep(seconds)

    def keep_real_time(self, real: bool) -> None:
        self._elapsed_s = self.now()
        self._real_since = time.perf_counter() if real else None
