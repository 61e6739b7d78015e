"""What the instruments can do as seen from the DUT's ports. Nothing here turns RF on."""

import math
from collections.abc import Sequence

from labmeas.bench.calibration import Calibration, Residual
from labmeas.bench.file import ROLES, BenchFile
from labmeas.bench.paths import Path, input_paths
from labmeas.bench.reading import Accuracy
from labmeas.core.power import to_db
from labmeas.core.uncertainty import mismatch_db, padded_swr
from labmeas.errors import InputError
from labmeas.instruments.analyzer import SpectrumAnalyzer
from labmeas.instruments.generator import SignalGenerator
from labmeas.results import Flag
from labmeas.units import format_hz


class Ports:
    def __init__(
        self,
        generators: tuple[SignalGenerator, SignalGenerator],
        analyzer: SpectrumAnalyzer,
        file: BenchFile,
    ) -> None:
        self._generators, self._analyzer, self.file = generators, analyzer, file
        self._inputs, self._output = input_paths(file), Path(file.analyzer.loss)
        self.identities = {each.role: each.identity for each in (*generators, analyzer)}
        self.analyzer_performance = analyzer.profile.performance

    def adopt(self, calibration: Calibration | None) -> None:
        self.file = self.file.model_copy(update={"calibration": calibration})
        self._inputs = input_paths(self.file)

    @property
    def rbws_hz(self) -> tuple[float, ...]:
        return self._analyzer.rbws_hz

    @property
    def attenuations_db(self) -> tuple[float, ...]:
        return self._analyzer.attenuations_db

    @property
    def attenuation_db(self) -> float:
        return self._analyzer.attenuation_db

    def input_loss_db(self, k: int, frequency_hz: float) -> float:
        return self._inputs[k].loss_db(frequency_hz)

    def output_loss_db(self, frequency_hz: float) -> float:
        return self._output.nearest_loss_db(frequency_hz)

    def check_input(self, k: int, frequency_hz: float) -> None:
        _check_range(self._generators[k], frequency_hz, "")
        self.input_loss_db(k, frequency_hz)

    def check_output(self, frequency_hz: float, what: str) -> None:
        _check_range(self._analyzer, frequency_hz, f"{what} at ")
        self._output.loss_db(frequency_hz)

    def reaches(self, k: int, frequency_hz: float) -> bool:
        try:
            self.check_input(k, frequency_hz)
        except InputError:
            return False
        return True

    def generator_range_dbm(self, k: int, frequency_hz: float) -> tuple[float, float]:
        generator, loss_db = self._generators[k], self.input_loss_db(k, frequency_hz)
        return generator.min_dbm - loss_db + 0.02, generator.max_dbm - loss_db - 0.02

    def level_range_dbm(self, tones_hz: tuple[float, float]) -> tuple[float, float]:
        """The levels that both tones can have."""
        lows, highs = zip(*(self.generator_range_dbm(*x) for x in enumerate(tones_hz)), strict=True)
        return max(lows), min(highs)

    def safe_level_dbm(self, max_input_dbm: float, tones: int) -> float:
        """The level per tone that stays under `max_input` even if a level or a loss is off."""
        margin_db = max(
            generator.profile.accuracy.level_db
            + self.file.ports[generator.role].loss_uncertainty_db
            + path.doubt_db
            for generator, path in zip(self._generators, self._inputs, strict=True)
        )
        return math.floor(100 * (max_input_dbm - to_db(float(tones)) - margin_db - 0.02)) / 100

    def accuracy(self, tones_hz: tuple[float, float], output_hz: float, dut_swr: float) -> Accuracy:
        first, second = (generator.profile.accuracy for generator in self._generators)
        analyzer, file = self._analyzer.profile.accuracy, self.file

        def mismatch(swr: float, loss_db: float) -> float:
            return mismatch_db(padded_swr(swr, loss_db), dut_swr)

        return Accuracy(
            generator_db=(first.level_db, second.level_db),
            generator_linearity_db=max(first.linearity_db, second.linearity_db),
            input_loss_db=(
                file.generator1.loss_uncertainty_db,
                file.generator2.loss_uncertainty_db,
            ),
            input_mismatch_db=(
                mismatch(first.swr, self.input_loss_db(0, tones_hz[0])),
                mismatch(second.swr, self.input_loss_db(1, tones_hz[1])),
            ),
            calibrated=self._calibrated(tones_hz),
            analyzer_db=analyzer.level_db,
            analyzer_linearity_db=analyzer.linearity_db,
            output_loss_db=file.analyzer.loss_uncertainty_db,
            output_mismatch_db=mismatch(analyzer.swr, self.output_loss_db(output_hz)),
        )

    def residual(self, order: int, f1_hz: float, f2_hz: float) -> Residual | None:
        calibration = self.file.calibration
        return calibration.residual(order, f1_hz, f2_hz) if calibration else None

    def warnings(self, tones_hz: Sequence[float]) -> list[Flag]:
        """About the calibration, if there is one."""
        if not self.file.calibration:
            return []
        flags = list(self.file.calibration.warnings(self.identities))
        if not self._calibrated(tones_hz):
            message = (
                "the calibration does not cover these tones, so the declared losses are used; run "
                "`labmeas calibrate` with this procedure"
            )
            flags.append(Flag("calibration-range", message))
        return flags

    def describe_paths(self) -> dict[str, str]:
        return dict(zip(ROLES, map(str, (*self._inputs, self._output)), strict=True))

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


def _check_range(unit: SignalGenerator | SpectrumAnalyzer, frequency_hz: float, what: str) -> None:
    if not unit.min_hz <= frequency_hz <= unit.max_hz:
        raise InputError(
            f"{what}{format_hz(frequency_hz)} is outside the range of {unit.role} "
            f"({format_hz(unit.min_hz)} to {format_hz(unit.max_hz)}). Change the frequency, or "
            "use another instrument."
        )
    unit.check_frequency(frequency_hz)
