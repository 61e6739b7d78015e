"""The meter's share of a noise reading: its noise rises with its attenuation, the DUT's does not.

Role: `stepped off`, the reading `off` again at another attenuation.
"""

from labmeas.bench.reading import Reading
from labmeas.core.power import to_linear
from labmeas.core.uncertainty import Estimate
from labmeas.procedures.estimates import noise
from labmeas.procedures.evidence import Trial
from labmeas.procedures.station import Station

_STEP_DB = 10.0


def read_meter_noise(station: Station, off: Reading) -> None:
    """Read the noise of `off` again, at another attenuation."""
    bench = station.bench
    station.no_tones()
    at_top = off.attenuation_db >= bench.abilities.attenuations_db[-1]
    bench.protection.set_range(off.attenuation_db + (-_STEP_DB if at_top else _STEP_DB))
    if bench.attenuation_db != off.attenuation_db:
        station.read_band("stepped off", off.line, off.frequency_hz, off.rbw_hz, off.samples / 2)


def meter_noise(trial: Trial) -> Estimate:
    """The meter's part of the trial's `off` reading. Nothing, if it was too small to be read."""
    for stepped in trial.of("stepped off"):
        off = trial.of("off")[0]
        ratio = to_linear(stepped.attenuation_db - off.attenuation_db)
        rise = noise(stepped).less(noise(off))
        return Estimate(max(rise.mw / (ratio - 1), 0.0), rise.sigma_mw / abs(ratio - 1))
    return Estimate(0.0, 0.0)
