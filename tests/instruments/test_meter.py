"""The analyzer as a meter. The simulated generator's level is the expected value."""

import numpy as np
import pytest

from labmeas.bench.reading import Label
from labmeas.bench.sources import Tone
from labmeas.core.metering import Conditions, Wanted
from labmeas.core.power import to_linear
from labmeas.procedures.estimates import above, own_floor
from tests.procedures.rig import opened

ANALYZERS = ["keysight-x", "keysight-psa", "rs-fsv", "rs-fsw", "siglent-ssa", "rigol-dsa800"]
QUIET = {"gain": 30, "nf": 10}  # -134 dBm/Hz at its output, over any analyzer's noise at 0 dB


def read(bench, levels_dbm, precision_db, offset_hz=0.0):
    tones = [Tone(1e9 + k * 1e6 + offset_hz, dbm - 30) for k, dbm in enumerate(levels_dbm)]
    bench.begin(0.0, 1e9, None, 3, 40.0)
    bench.drive(*tones)
    bench.protection.set_range(0.0, max(levels_dbm))
    lines = {
        Label(0, 0, "line", str(k)): Wanted(tone.frequency_hz, dbm, precision_db)
        for k, (tone, dbm) in enumerate(zip(tones, levels_dbm, strict=True))
    }
    sweeps = bench.simulation.monitor.sweeps
    readings = bench.read(lines, Conditions(to_linear(-128.0), 300.0, 100e3, 1.0))
    return readings, bench.simulation.monitor.sweeps - sweeps


@pytest.mark.parametrize("analyzer", ANALYZERS)
def test_strong_lines_come_from_one_trace_wherever_they_fall_between_its_points(analyzer):
    with opened(QUIET, analyzer=analyzer) as bench:
        for offset_hz in (0.0, 1.3e3, 4.1e3):
            readings, sweeps = read(bench, (-25.0, -30.0), 0.1, offset_hz)
            assert sweeps == 1
            assert [r.level_dbm for r in readings] == pytest.approx([-25, -30], abs=0.12)
        bench.rf_off()


@pytest.mark.parametrize("analyzer", ["keysight-x", "rs-fsv", "siglent-ssa"])
@pytest.mark.parametrize("weak_dbm", [-62.0, -75.0, -98.0])
@pytest.mark.sampled
def test_a_weak_line_has_no_bias_and_an_honest_deviation(analyzer, weak_dbm):
    with opened(QUIET, analyzer=analyzer) as bench:
        readings = [read(bench, (-40.0, weak_dbm), 0.3)[0][1] for _ in range(40)]
        bench.rf_off()
    lines = [above(reading, own_floor(reading)) for reading in readings]
    errors = np.array([(line.mw - to_linear(weak_dbm)) / line.sigma_mw for line in lines])
    assert abs(errors.mean()) < 0.6
    assert 0.6 < errors.std() < 1.4
    assert np.median([line.sigma_db for line in lines]) < 0.45
