"""A DUT whose first mixer takes its LO from outside."""

from collections.abc import Sequence
from dataclasses import replace

from labmeas.core.power import to_db, to_linear
from labmeas.core.stage import Stage
from labmeas.sim.settings import GeneratorTable

_ISOLATION_DB = 160.0  # of a mixer with no LO, unless it states a feedthrough


def first_mixer(stages: Sequence[Stage]) -> int | None:
    """The place of the first stage that converts."""
    return next((n for n, stage in enumerate(stages) if stage.converts), None)


def driven(mixer: Stage, lo_hz: float, level_dbm: float, generator: GeneratorTable) -> Stage:
    """The mixer with this generator's carrier at its LO port, in place of its own LO."""
    mixer = replace(
        mixer,
        lo_hz=lo_hz,
        lo_error_hz=0.0,
        lo_drift_hz_per_s=lo_hz * generator.drift_ppm_per_s * 1e-6,
        lo_phase_noise_dbc_hz=generator.phase_noise_dbc_hz,
    )
    if mixer.lo_level_dbm is None:
        return mixer
    more_lo_db = level_dbm - mixer.lo_level_dbm
    # The gain follows a weak LO dB for dB, and saturates with a strong one.
    slope = mixer.lo_gain_slope
    more_gain_db = -to_db(1 - slope + slope * to_linear(-more_lo_db))
    more_intercept_db = mixer.lo_intercept_slope * more_lo_db
    return replace(
        mixer,
        gain_db=mixer.gain_db + more_gain_db,
        nf_db=max(mixer.nf_db - more_gain_db, 0.0),
        iip3_dbm=_raised(mixer.iip3_dbm, more_intercept_db),
        iip2_dbm=_raised(mixer.iip2_dbm, more_intercept_db),
        null_dbm=_raised(mixer.null_dbm, more_intercept_db),
        ip1db_dbm=_raised(mixer.ip1db_dbm, more_intercept_db),
        oip3_dbm=_raised(mixer.oip3_dbm, more_intercept_db + more_gain_db),
        oip2_dbm=_raised(mixer.oip2_dbm, more_intercept_db + more_gain_db),
        op1db_dbm=_raised(mixer.op1db_dbm, more_intercept_db + more_gain_db),
        lo_leakage_dbm=_raised(mixer.lo_leakage_dbm, more_lo_db),
    )


def without_lo(mixer: Stage) -> Stage:
    """What is left of the mixer when its LO is off: only the feedthrough."""
    if mixer.feedthrough_db is None:
        gain_db = -_ISOLATION_DB
    else:
        gain_db = mixer.gain_db - mixer.feedthrough_db
    return Stage(mixer.name, gain_db=gain_db, nf_db=max(-gain_db, 0.0), filter=mixer.filter)


def _raised(level_dbm: float | None, by_db: float) -> float | None:
    return None if level_dbm is None else level_dbm + by_db
