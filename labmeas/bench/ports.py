"""What the instruments can do as seen from the DUT's ports. Nothing here turns RF on."""

import math
from collections.abc import Sequence

from labmeas.bench.calibration import Calibration, Residual
from labmeas.bench.file import GENERATORS, LO, BenchFile
from labmeas.bench.paths import Path, input_paths, unstated_losses
from labmeas.bench.reading import Accuracy
from labmeas.core.power import to_db
from labmeas.core.uncertainty import mismatch_db, padded_swr
from labmeas.errors import InputError
from labmeas.instruments.accuracy import Figure, figure_at
from labmeas.instruments.seams import Generator, Meter
from labmeas.results import Flag
from labmeas.units import format_hz

_ROUNDING_DB = 0.02  # kept clear of a limit, as levels and losses are rounded to 0.01 dB
_HELD_DB = 0.1  # a drive no further under its setting has only been rounded

# For each field of `Accuracy`: whose figure it rests on, and which.
_RESTS_ON = {
    "generator_db": (GENERATORS, "level"),
    "generator_linearity_db": (GENERATORS, "linearity"),
    "input_loss_db": (GENERATORS, "loss_uncertainty"),
    "input_mismatch_db": (GENERATORS, "swr"),
    "analyzer_db": (("analyzer",), "level"),
    "analyzer_linearity_db": (("analyzer",), "linearity"),
    "output_loss_db": (("analyzer",), "loss_uncertainty"),
    "output_mismatch_db": (("analyzer",), "swr"),
}


class Ports:
    """The bench's ranges, losses and accuracy, referred to the DUT's ports."""

    def __init__(
        self,
        generators: tuple[Generator, Generator],
        meter: Meter,
        file: BenchFile,
        lo: Generator | None,
        stands_in: bool,
    ) -> None:
        """In a dry run, `stands_in` says that simulated instruments replace the file's own."""
        self._generators, self._meter, self.file = generators, meter, file
        self._inputs = input_paths(file)
        self._output = Path(file.analyzer.loss if file.analyzer else None)
        self._lo_generator, self._lo_path = lo, Path(file.lo.loss if file.lo else None)
        self._all_generators = (*generators, lo) if lo else generators
        self.identities = {each.role: each.identity for each in self._all_generators}
        self.identities[meter.role] = meter.identity
        self._stands_in = stands_in

    def adopt(self, calibration: Calibration | None) -> None:
        """Use this calibration from now on."""
        self.file = self.file.model_copy(update={"calibration": calibration})
        self._inputs = input_paths(self.file)

    def input_loss_db(self, k: int, frequency_hz: float) -> float:
        return self._inputs[k].loss_db(frequency_hz)

    def output_loss_db(self, frequency_hz: float) -> float:
        return self._output.nearest_loss_db(frequency_hz)

    def check_input(self, k: int, frequency_hz: float) -> None:
        _check_range(self._generators[k], frequency_hz, "")
        self.input_loss_db(k, frequency_hz)

    def check_output(self, frequency_hz: float, what: str) -> None:
        _check_range(self._meter, frequency_hz, f"{what} at ")
        self._output.loss_db(frequency_hz)

    def check_lo(self, frequency_hz: float, level_dbm: float) -> None:
        """Raise InputError unless the bench can give this LO at the DUT's LO port."""
        if (generator := self._lo_generator) is None:
            raise InputError(
                f"dut.lo_level is given, but {self.file.source} has no [lo] generator to set it. "
                "Use a bench file with [lo], or remove 'lo_level' if the DUT has another LO."
            )
        _check_range(generator, frequency_hz, "the LO at ")
        loss_db = self._lo_path.loss_db(frequency_hz)
        if not generator.min_dbm <= round(level_dbm + loss_db, 6) <= generator.max_dbm:
            raise InputError(
                f"lo_level: the LO generator reaches {generator.min_dbm - loss_db:.1f} to "
                f"{generator.max_dbm - loss_db:.1f} dBm at the DUT, not {level_dbm:g} dBm. Change "
                "'lo_level' or the path loss."
            )

    def reaches(self, k: int, frequency_hz: float) -> bool:
        try:
            self.check_input(k, frequency_hz)
        except InputError:
            return False
        return True

    def generator_range_dbm(self, k: int, frequency_hz: float) -> tuple[float, float]:
        """Return the lowest and the highest level that generator k can give at the DUT input."""
        generator, loss_db = self._generators[k], self.input_loss_db(k, frequency_hz)
        return (
            generator.min_dbm - loss_db + _ROUNDING_DB,
            generator.max_dbm - loss_db - _ROUNDING_DB,
        )

    @property
    def level_step_db(self) -> float:
        """The level step of the coarser generator."""
        return max(generator.level_step_db for generator in self._generators)

    def falls_short(self, drive_dbm: float, wanted_dbm: float) -> bool:
        """Whether a drive was held back, by more than a generator's level steps can explain."""
        return drive_dbm < wanted_dbm - max(_HELD_DB, self.level_step_db)

    def level_range_dbm(self, tones_hz: tuple[float, float]) -> tuple[float, float]:
        """The levels that both tones can have."""
        lows, highs = zip(*(self.generator_range_dbm(*x) for x in enumerate(tones_hz)), strict=True)
        return max(lows), min(highs)

    def safe_level_dbm(self, max_input_dbm: float, tones: int, highest_hz: float) -> float:
        """The level per tone that stays under `max_input` even if a level or a loss is off."""
        margin_db = max(
            self._level_error_db(k, highest_hz)
            + self.file.ports[GENERATORS[k]].loss_uncertainty_db
            + path.doubt_db
            for k, path in enumerate(self._inputs)
        )
        level_dbm = max_input_dbm - to_db(float(tones)) - margin_db - _ROUNDING_DB
        return math.floor(100 * level_dbm) / 100

    def accuracy(
        self, tones_hz: tuple[float, float], outputs_hz: Sequence[float], dut_swr: float
    ) -> Accuracy:
        """Return the accuracy figures for these tones, and for the worst of `outputs_hz`."""
        first, second = (generator.accuracy for generator in self._generators)
        analyzer, file = self._meter.accuracy, self.file
        f1_hz, f2_hz = tones_hz

        def mismatch(swr: Figure, frequency_hz: float, loss_db: float) -> float:
            return mismatch_db(padded_swr(figure_at(swr, frequency_hz), loss_db), dut_swr)

        return Accuracy(
            generator_db=(self._level_error_db(0, f1_hz), self._level_error_db(1, f2_hz)),
            generator_linearity_db=max(
                figure_at(first.linearity_db, f1_hz), figure_at(second.linearity_db, f2_hz)
            ),
            input_loss_db=(
                file.generator1.loss_uncertainty_db,
                file.generator2.loss_uncertainty_db,
            ),
            input_mismatch_db=(
                mismatch(first.swr, f1_hz, self.input_loss_db(0, f1_hz)),
                mismatch(second.swr, f2_hz, self.input_loss_db(1, f2_hz)),
            ),
            calibrated=self._calibrated(tones_hz),
            analyzer_db=max(figure_at(analyzer.level_db, f) for f in outputs_hz),
            analyzer_linearity_db=max(figure_at(analyzer.linearity_db, f) for f in outputs_hz),
            output_loss_db=file.analyzer.loss_uncertainty_db if file.analyzer else 0.0,
            output_mismatch_db=max(
                mismatch(analyzer.swr, f, self.output_loss_db(f)) for f in outputs_hz
            ),
            assumed=tuple(
                field
                for field, (roles, figure) in _RESTS_ON.items()
                if not all(role in file.ports and file.ports[role].states(figure) for role in roles)
            ),
        )

    def _level_error_db(self, k: int, frequency_hz: float) -> float:
        generator = self._generators[k]
        return figure_at(generator.accuracy.level_db, frequency_hz) + generator.extra_error_db

    def output_warnings(self, outputs_hz: Sequence[float]) -> list[Flag]:
        """Return flags for lines that the meter may read with an unknown loss."""
        return self._meter.warnings(outputs_hz)

    def residual(self, order: int, f1_hz: float, f2_hz: float) -> Residual | None:
        calibration = self.file.calibration
        return calibration.residual(order, f1_hz, f2_hz) if calibration else None

    def warnings(self, tones_hz: Sequence[float]) -> list[Flag]:
        """Return flags for unstated losses, and for a calibration that is old or does not fit."""
        flags = unstated_losses(self.file)
        if not self.file.calibration:
            return flags
        made_with = self.file.calibration.instruments
        flags += self.file.calibration.warnings(made_with if self._stands_in else self.identities)
        if not self._calibrated(tones_hz):
            message = (
                "the calibration does not cover these tones, so the input levels rest on the "
                "losses in the bench file. Run `labmeas calibrate` with this procedure."
            )
            flags.append(Flag("calibration-range", message))
        return flags

    def describe_paths(self) -> dict[str, str]:
        paths = dict(zip(GENERATORS, self._inputs, strict=True))
        paths |= {LO: self._lo_path, "analyzer": self._output}
        return {role: str(paths[role]) for role in self.file.ports}

    def describe_calibration(self) -> str:
        calibration = self.file.calibration
        if not calibration:
            return ""
        table = calibration.loss_db.get("generator1") or ((0.0, 0.0),)
        words = (
            f"through measurement of {calibration.created:%Y-%m-%d}, "
            f"{format_hz(table[0][0])} to {format_hz(table[-1][0])}"
        )
        if calibration.residuals:
            worst = min(calibration.residuals, key=lambda entry: entry.iip_dbm)
            words += f"; the generators' own IIP{worst.order} is at least {worst.iip_dbm:.1f} dBm"
        return words

    def _calibrated(self, tones_hz: Sequence[float]) -> bool:
        return all(path.calibrated(f) for path, f in zip(self._inputs, tones_hz, strict=True))


def _check_range(unit: Generator | Meter, frequency_hz: float, what: str) -> None:
    if not unit.min_hz <= frequency_hz <= unit.max_hz:
        raise InputError(
            f"{what}{format_hz(frequency_hz)} is outside the range of {unit.role} "
            f"({format_hz(unit.min_hz)} to {format_hz(unit.max_hz)}). Change the frequency, or "
            "use another instrument."
        )
    unit.check_frequency(frequency_hz)
