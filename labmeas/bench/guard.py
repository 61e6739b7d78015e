"""How much power a drive would put into the analyzer, predicted from what has been seen."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from labmeas.core.power import Array, to_db, to_linear

UNKNOWN_GAIN_DB = 90.0  # what an unseen DUT is assumed to be capable of
MAX_STEP_DB = 25.0  # a look vouches for no more than this above its own drive: gain can expand


class Tone(NamedTuple):
    """At the DUT input."""

    frequency_hz: float
    level_dbm: float


class Watched(NamedTuple):
    """An output line, and the drive that makes it."""

    key: tuple[int, ...]
    frequency_hz: float
    drive_dbm: float
    order: int  # dB per dB of drive; 0 for LO leakage


class Look(NamedTuple):
    drive_dbm: float
    level_dbm: float  # at the analyzer's connector; the noise peak when the line is not visible
    visible: bool


@dataclass
class Guard:
    """Knowledge of one DUT state. Every point starts a new one, as gain can jump between points."""

    assumed_gain_db: float = UNKNOWN_GAIN_DB
    lo_hz: float | None = None
    order: int = 3
    looks: dict[tuple[int, ...], Look] = field(default_factory=dict)

    def lines(self, tones: Sequence[Tone], products_hz: Sequence[float]) -> list[Watched]:
        """The tones wherever they can come out, and the products that the method reads."""
        lo_hz, lines = self.lo_hz, []
        for input_hz, level_dbm in tones:
            outputs_hz = [input_hz]
            if lo_hz:
                outputs_hz += [abs(input_hz - lo_hz), input_hz + lo_hz]
            lines += [Watched((round(input_hz), round(f)), f, level_dbm, 1) for f in outputs_hz]
        if len(tones) == 2:
            drive_dbm = max(tone.level_dbm for tone in tones)
            lines += [Watched((round(f),), f, drive_dbm, self.order) for f in products_hz]
        if lo_hz:
            lines.append(Watched((), lo_hz, 0.0, 0))
        return lines

    def worst_dbm(self, lines: Sequence[Watched], backoff_db: float = 0.0) -> float:
        """The most that these lines can add up to."""
        total_mw = 0.0
        tones_seen = any(line.key in self.looks for line in lines if line.order == 1)
        for line in lines:
            drive_dbm, look = line.drive_dbm - backoff_db, self.looks.get(line.key)
            if line.order == 0:
                total_mw += to_linear(look.level_dbm) if look else 0.0
                continue
            if line.order > 1 and not (look or tones_seen):
                continue  # the assumed gain already covers all that the tones' power can become
            level_dbm = assumed_dbm = drive_dbm + self.assumed_gain_db
            if look:
                step_db = drive_dbm - look.drive_dbm
                scaled_dbm = look.level_dbm + line.order * step_db
                if look.visible and (line.order == 1 or look.level_dbm > assumed_dbm):
                    level_dbm = max(scaled_dbm, assumed_dbm if step_db > MAX_STEP_DB else -999.0)
                elif step_db <= MAX_STEP_DB:
                    level_dbm = min(scaled_dbm, assumed_dbm)
            total_mw += to_linear(level_dbm)
        return to_db(total_mw)

    def likely_dbm(self, lines: Sequence[Watched]) -> float:
        """The visible tones and LO alone: what the attenuator and reference level must suit."""
        seen = ((line, self.looks.get(line.key)) for line in lines if line.order <= 1)
        return to_db(
            sum(
                to_linear(look.level_dbm + line.order * (line.drive_dbm - look.drive_dbm))
                for line, look in seen
                if look and look.visible
            )
            + 0.0
        )

    def note(self, lines: Sequence[Watched], frequency_hz: float, level_dbm: float) -> None:
        """Take in a reading that was tuned to one of `lines`."""
        line = min(lines, key=lambda line: abs(line.frequency_hz - frequency_hz))
        self.looks[line.key] = Look(line.drive_dbm, level_dbm, line.order == 1)

    def learn(
        self, lines: Sequence[Watched], frequency_hz: Array, level_dbm: Array, rbw_hz: float
    ) -> None:
        """Take in a peak trace that covers `lines`."""
        noise_dbm = float(np.percentile(level_dbm, 20))
        tones_hz = [line.frequency_hz for line in lines if line.order <= 1]
        for line in lines:
            gap_hz = min((abs(f - line.frequency_hz) for f in tones_hz), default=np.inf)
            reach_hz = max(margin_hz(line.frequency_hz), rbw_hz)
            near = np.abs(frequency_hz - line.frequency_hz) <= reach_hz
            peak_dbm = float(level_dbm[near].max() if near.any() else level_dbm.max())
            visible = peak_dbm > noise_dbm + 20
            if visible and line.order > 1 and gap_hz < reach_hz + 3 * rbw_hz:
                peak_dbm, visible = noise_dbm, False  # that is a tone's skirt, and counted as such
            self.looks[line.key] = Look(line.drive_dbm, peak_dbm, visible)


def margin_hz(frequency_hz: float) -> float:
    """How far unlocked references and a free-running LO may move a line."""
    return 100e3 + 20e-6 * frequency_hz


def clusters(lines: Sequence[Watched]) -> list[list[Watched]]:
    """Lines near enough to share a sweep."""
    groups: list[list[Watched]] = []
    for line in sorted(lines, key=lambda line: line.frequency_hz):
        reach_hz = min(20e6, line.frequency_hz / 4)  # keeps the sweep clear of the 0 Hz peak
        if groups and line.frequency_hz - groups[-1][-1].frequency_hz < reach_hz:
            groups[-1].append(line)
        else:
            groups.append([line])
    return groups
