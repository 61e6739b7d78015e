"""The input attenuator and the reference level, which limit each other."""

from labmeas.instruments.analyzer.settings import Settings
from labmeas.instruments.profile import AnalyzerProfile
from labmeas.instruments.replies import Refusal, quoted

REFERENCE_TOLERANCE_DB = 0.5  # some analyzers keep the reference level in whole dB
_ATTENUATION_TOLERANCE_DB = 0.01
_COARSEST_STEP_DB = 10.0  # every attenuator has these steps
_MIN_REFERENCE_DBM = -100.0  # every analyzer goes this low


class Attenuator:
    """`attenuation_db` and `reference_dbm` are as read back."""

    def __init__(self, settings: Settings, profile: AnalyzerProfile) -> None:
        self._settings, self._profile = settings, profile
        self.steps_db = profile.attenuations_db(profile.attenuation_step_db)
        self.attenuation_db = self.steps_db[-1]
        self.reference_dbm = profile.max_reference_dbm

    def set(self, attenuation_db: float, reference_dbm: float) -> None:
        """Go to one of `steps_db`, and to the nearest reference level that is allowed there."""
        settings = self._settings
        reference_dbm = self._allowed_dbm(reference_dbm, attenuation_db)
        changes = self._changes(attenuation_db, reference_dbm)
        if not changes:
            return
        rejections = settings.send(changes, also=["attenuation"])
        if abs(settings.read["reference"] - reference_dbm) > REFERENCE_TOLERANCE_DB:
            settings.send({"reference": reference_dbm}, also=["attenuation"])  # clipped, or lost
        read_db = settings.read["attenuation"]
        if not rejections and self._fell_to_coarse_step(attenuation_db, read_db):
            self.steps_db = self._coarse_steps_db()
            return self.set(read_db + _COARSEST_STEP_DB, reference_dbm)
        too_little = read_db < attenuation_db - _ATTENUATION_TOLERANCE_DB
        if too_little or (rejections and read_db > attenuation_db + _ATTENUATION_TOLERANCE_DB):
            raise Refusal(
                f"{attenuation_db:g} dB of attenuation reads back as {read_db:g} dB"
                f"{quoted(rejections)}"
            )
        settings.held.update(changes)
        self.attenuation_db, self.reference_dbm = read_db, settings.read["reference"]

    def _allowed_dbm(self, reference_dbm: float, attenuation_db: float) -> float:
        highest_dbm = self._profile.highest_reference_dbm(attenuation_db)
        return round(max(min(reference_dbm, highest_dbm), _MIN_REFERENCE_DBM), 2)

    def _changes(self, attenuation_db: float, reference_dbm: float) -> dict[str, float]:
        """What has to be sent. The setting that makes room for the other goes first."""
        held = self._settings.held
        if held.get("attenuation") == attenuation_db:
            return {} if held.get("reference") == reference_dbm else {"reference": reference_dbm}
        if attenuation_db < self.attenuation_db:
            return {"reference": reference_dbm, "attenuation": attenuation_db}
        return {"attenuation": attenuation_db, "reference": reference_dbm}

    def _coarse_steps_db(self) -> tuple[float, ...]:
        return tuple(db for db in self.steps_db if db % _COARSEST_STEP_DB == 0)

    def _fell_to_coarse_step(self, asked_db: float, read_db: float) -> bool:
        """Whether the unit lacks the fine steps, and has a coarse one above."""
        below_top = read_db in self._coarse_steps_db()[:-1]
        return below_top and 0 < asked_db - read_db < _COARSEST_STEP_DB
