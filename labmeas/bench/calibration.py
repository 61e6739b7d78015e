"""What a through measurement stores: each input path's loss, and the bench's own intercept."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from pydantic import AwareDatetime, FiniteFloat

from labmeas.core.power import to_db
from labmeas.files.json import parse_json
from labmeas.files.text import read_text
from labmeas.files.toml import Table, validate
from labmeas.results import Flag

MAX_AGE_DAYS = 30
_SPACING_RATIO = 2.0  # an entry holds from half to twice its own spacing
_SAME_FREQUENCY = 1e-4  # relative: tones this near an entry count as being at that entry


class Residual(Table):
    """The generators' own intercept at the DUT input, for one pair of tones."""

    order: int
    tones_hz: tuple[float, float]
    iip_dbm: FiniteFloat
    measured: bool  # False: no product was seen, and this is a lower bound

    @property
    def centre_hz(self) -> float:
        return sum(self.tones_hz) / 2

    @property
    def spacing_hz(self) -> float:
        return self.tones_hz[1] - self.tones_hz[0]

    def vouches_to_dbm(self, error_db: float) -> float:
        """Return the DUT's IIP at which the generators' product can cause `error_db` of error.

        The product may add in any phase, and an intercept moves by 1/(n - 1) of its error.
        """
        rate = self.order - 1
        amplitude_ratio = 1 - 10 ** (-error_db * rate / 20)
        return self.iip_dbm + 2 * to_db(amplitude_ratio) / rate


class Calibration(Table):
    format: Literal[1] = 1
    created: AwareDatetime
    instruments: dict[str, str]  # role to *IDN? reply
    simulated: bool = False
    loss_db: dict[str, tuple[tuple[FiniteFloat, FiniteFloat], ...]]  # by role: (Hz, dB), rising
    residuals: tuple[Residual, ...] = ()

    def residual(self, order: int, f1_hz: float, f2_hz: float) -> Residual | None:
        """Return the worse of the entries on either side of these tones, or None if outside."""
        centre_hz, spacing_hz = (f1_hz + f2_hz) / 2, f2_hz - f1_hz
        # The generators' levelling loops make their product depend on the spacing.
        alike = [
            entry
            for entry in self.residuals
            if entry.order == order
            and 1 / _SPACING_RATIO <= entry.spacing_hz / spacing_hz <= _SPACING_RATIO
        ]
        grace_hz = _SAME_FREQUENCY * centre_hz
        below = [entry for entry in alike if entry.centre_hz <= centre_hz + grace_hz]
        above = [entry for entry in alike if entry.centre_hz >= centre_hz - grace_hz]
        if not below or not above:
            return None
        low_hz = max(entry.centre_hz for entry in below)
        high_hz = min(entry.centre_hz for entry in above)
        return min(
            (entry for entry in alike if entry.centre_hz in (low_hz, high_hz)),
            key=lambda entry: entry.iip_dbm,
        )

    def vouches_to_dbm(self, error_db: float) -> dict[int, float]:
        """Return, for each order, the highest DUT IIP that every calibrated point covers."""
        return {
            order: min(e.vouches_to_dbm(error_db) for e in self.residuals if e.order == order)
            for order in sorted({entry.order for entry in self.residuals})
        }

    def warnings(self, identities: Mapping[str, str]) -> tuple[Flag, ...]:
        """Return flags if the calibration is old, or was made with other instruments."""
        flags = []
        days = (datetime.now(UTC) - self.created).days
        if days > MAX_AGE_DAYS:
            message = (
                f"the calibration is {days} days old, and the path losses may have changed since. "
                "Run `labmeas calibrate` again."
            )
            flags.append(Flag("calibration-old", message))
        others = [
            f"{role} was {known}"
            for role, known in self.instruments.items()
            if _unit(known) != _unit(identities.get(role, ""))
        ]
        if others:
            message = (
                f"the calibration was made with other instruments ({'; '.join(others)}), so its "
                "corrections may not fit this bench. Run `labmeas calibrate` again."
            )
            flags.append(Flag("calibration-instruments", message))
        return tuple(flags)


def _unit(identity: str) -> list[str]:
    """Return the model and serial number. New firmware is still the same instrument."""
    return [field.strip().lower() for field in identity.split(",")[1:3]]


def read_calibration(path: Path) -> Calibration:
    problem = "this is not a calibration file. Make one with `labmeas calibrate`."
    return validate(Calibration, parse_json(read_text(path), path, problem), path)
