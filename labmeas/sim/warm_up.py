"""How far the DUT has warmed since it was connected."""

from collections.abc import Sequence
from dataclasses import dataclass

from labmeas.core.stage import Warming


@dataclass
class WarmUp:
    """Counts the sweeps and the time with RF on. The DUT never cools."""

    warmings: Sequence[Warming] = ()
    first_sweep: int = 0  # the analyzer's count when the DUT was connected
    _earlier_s: float = 0.0  # with RF on, before it was last switched
    _on_since_s: float | None = None

    def switch(self, rf_on: bool, time_s: float) -> None:
        self._earlier_s = self._rf_on_s(time_s)
        self._on_since_s = time_s if rf_on else None

    def _rf_on_s(self, time_s: float) -> float:
        if self._on_since_s is None:
            return self._earlier_s
        return self._earlier_s + max(time_s - self._on_since_s, 0.0)

    def drift_db(self, sweeps: int, time_s: float) -> float:
        """Of the gain at the DUT's output, at this count of sweeps and this bench time."""
        drift_db = 0.0
        for warming in self.warmings:
            drift_db += warming.drift_db(sweeps - self.first_sweep, self._rf_on_s(time_s))
        return drift_db
