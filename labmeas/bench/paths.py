"""The losses between the instruments and the DUT, as declared and as calibrated."""

from labmeas.bench.file import GENERATORS, BenchFile
from labmeas.core.curve import Curve
from labmeas.results import Flag
from labmeas.units import format_hz

_LOSSLESS = Curve((0.0,))
_ANY_HZ = (1.0, 1e12)  # the range of a loss that is one number
_JUST_OUTSIDE = 1.001  # a frequency ratio, at which a calibration no longer holds


class Path:
    """The loss of one path.

    A calibration corrects the declared loss, which keeps its shape between calibrated points.
    """

    def __init__(self, declared: Curve | None, measured: Curve | None = None) -> None:
        self.declared = declared
        self.correction: Curve | None = None
        if measured:
            base = declared or _LOSSLESS
            pairs = zip(measured.frequency_hz, measured.value_db, strict=True)
            kept = [(f, loss_db - base.at(f)) for f, loss_db in pairs if base.covers(f)]
            if kept:
                frequencies_hz, values_db = zip(*kept, strict=True)
                self.correction = Curve(values_db, frequencies_hz, measured.source)

    def calibrated(self, frequency_hz: float) -> bool:
        return self.correction is not None and self.correction.covers(frequency_hz)

    def loss_db(self, frequency_hz: float) -> float:
        loss_db = (self.declared or _LOSSLESS).at(frequency_hz)
        if self.correction and (self.declared is None or self.calibrated(frequency_hz)):
            loss_db += self.correction.at(frequency_hz)
        return loss_db

    def nearest_loss_db(self, frequency_hz: float) -> float:
        """Return the loss at the nearest frequency in its table, for searches and noise floors."""
        known_hz = (self.declared or _LOSSLESS).frequency_hz or (frequency_hz,)
        return self.loss_db(min(max(frequency_hz, known_hz[0]), known_hz[-1]))

    def as_curve(self) -> Curve | None:
        """Return the whole loss as one table. None if it is neither declared nor calibrated."""
        if not (self.declared and self.correction):
            return self.declared or self.correction
        calibrated_hz = self.correction.frequency_hz
        outside_hz = calibrated_hz[0] / _JUST_OUTSIDE, calibrated_hz[-1] * _JUST_OUTSIDE
        known_hz = {*(self.declared.frequency_hz or _ANY_HZ), *calibrated_hz, *outside_hz}
        frequencies_hz = tuple(sorted(filter(self.declared.covers, known_hz)))
        return Curve(tuple(map(self.loss_db, frequencies_hz)), frequencies_hz, self.declared.source)

    @property
    def doubt_db(self) -> float:
        """The most that the calibration added to the declared loss.

        A through cannot show that this loss is on the input side, so it is kept as a safety margin.
        """
        return max(0.0, *self.correction.value_db) if self.correction and self.declared else 0.0

    def __str__(self) -> str:
        """The stated loss in words. After a comma follows what a calibration made of it."""
        curve = self.declared or _LOSSLESS
        words = _loss_words(curve) if curve.frequency_hz else f"{curve.value_db[0]:g} dB"
        if not self.correction:
            return words if self.declared else f"not stated, so taken as {words}"
        calibrated_hz = self.correction.frequency_hz
        measured = _loss_words(Curve(tuple(map(self.loss_db, calibrated_hz)), calibrated_hz))
        if self.declared:
            return f"{words}, calibrated as {measured}"
        return f"from the calibration, {measured}"


def _loss_words(table: Curve) -> str:
    """The range of a table's losses, and of its frequencies."""
    losses = dict.fromkeys(f"{end(table.value_db):z.2f}" for end in (min, max))
    low_hz, high_hz = table.frequency_hz[0], table.frequency_hz[-1]
    where = f"from {format_hz(low_hz)} to" if low_hz < high_hz else "at"
    return f"{' to '.join(losses)} dB {where} {format_hz(high_hz)}"


def unstated_losses(file: BenchFile) -> list[Flag]:
    """A flag, if any path has neither a loss in the bench file nor one from the calibration."""
    roles = [r for r, port in file.ports.items() if not (port.loss or _measured(file, r))]
    message = (
        f"the bench file states no loss for {' or '.join(roles)}, so 0 dB was used. The levels "
        "are wrong by the real path loss. Add 'loss' to the bench file, even if it is 0 dB."
    )
    return [Flag("loss-unstated", message)] if roles else []


def input_paths(file: BenchFile) -> list[Path]:
    return [Path(file.ports[role].loss, _measured(file, role)) for role in GENERATORS]


def as_calibrated(file: BenchFile) -> BenchFile:
    """Return the file with the losses that its calibration gives. A dry run simulates those."""
    ports = {
        role: file.ports[role].model_copy(update={"loss": path.as_curve()})
        for role, path in zip(GENERATORS, input_paths(file), strict=True)
    }
    return file.model_copy(update=ports)


def _measured(file: BenchFile, role: str) -> Curve | None:
    if not file.calibration or not (table := file.calibration.loss_db.get(role)):
        return None
    frequencies_hz, values_db = zip(*table, strict=True)
    return Curve(values_db, frequencies_hz, f"the calibration of {role}")
