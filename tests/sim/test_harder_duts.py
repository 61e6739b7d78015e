"""The stage keys of the harder DUTs, as an analyzer shows them, and their random benches."""

import cmath
import math

import pytest
from pytest import approx

import labmeas
from benchmarks.benches import DUTS, draw, measurable, true_intercepts
from labmeas.errors import InputError
from labmeas.sim import simulate
from tests.sim.rig import QUIET, Rig

F1, F2, LOWER, UPPER = 1000e6, 1001e6, 999e6, 1002e6
IDEAL = {"toi": 200, "soi": 250, "danl": -250, "phase_noise": -250}
AMPLIFIER = {"gain": 20, "iip3": 5}
JUNCTION = {"slope": 2.4, "im3": "-70 dBc", "level": "0 dBm"}
MEMORY = {"time_constant": "0.159155 us", "product": "0 dB", "phase": 90}


def quiet_rig(*stages, **table):
    quiet = {"analyzer": IDEAL, "generator1": QUIET, "generator2": QUIET}
    return Rig(stage=list(stages), **quiet | table)


def test_memory_and_a_junction_reach_the_analyzer():
    rig = quiet_rig(AMPLIFIER | {"memory": MEMORY}).tones(-30, F1, F2)
    # At the corner frequency, the sides are |1 + j (1 -+ j)/2|^2 = 2.5 and 0.5 times as strong.
    assert [rig.level(LOWER), rig.level(UPPER)] == approx([-80 + 3.98, -80 - 3.01], abs=0.05)
    rig = quiet_rig({"power_law": JUNCTION}, generator1=QUIET | {"spurs": [[5e6, -50]]})
    assert rig.tones(-10, F1, F2).level(LOWER) == approx(-70 - 24, abs=0.02)
    assert rig.level(F1 + 5e6) == approx(-60, abs=0.02)


@pytest.mark.parametrize(("phase", "seed"), [(0, 1), (90, 2), (180, 3)])
def test_ripple_at_the_spacing_adds_to_im3_as_a_voltage(phase, seed):
    ripple = {"frequency": "1 MHz", "sidebands": "-76.02 dBc", "phase": phase}  # half of IM3
    rig = quiet_rig(AMPLIFIER | {"ripple": ripple}, seed=seed).tones(-30, F1, F2)
    both_dbm = -80 + 20 * math.log10(abs(1 + cmath.rect(0.5, math.radians(phase))))
    assert [rig.level(LOWER), rig.level(UPPER)] == approx([both_dbm] * 2, abs=0.1)
    rig.tones(-30, F1, F2 + 20e3)
    assert [rig.level(LOWER - 20e3), rig.level(LOWER)] == approx([-80, -86.02], abs=0.05)
    rig.gen2.write(":OUTP OFF")
    assert rig.level(LOWER) == approx(-86.02, abs=0.05) and rig.level(UPPER) < -115


def test_ripple_sidebands_follow_a_drifting_lo():
    stage = {"ripple": {"frequency": 1e6, "sidebands": -60}, "lo": 930e6, "lo_drift": 10}
    rig = quiet_rig(stage).tones(-10, F1)
    rig.clock.sleep(1000)
    assert rig.level(71e6 - 1e4, ":SWE:TIME 1") == approx(-70, abs=0.02)


@pytest.mark.parametrize("step_db", [0.03, -0.03])
def test_gain_drifts_with_each_sweep_up_to_its_limit(step_db):
    rig = quiet_rig(AMPLIFIER | {"warming": {"per_sweep": step_db, "limit": 0.3}})
    rig.tones(-35, F1, F2)
    for sweep in range(0, 14, 2):
        assert rig.level(F1) == approx(-15 + step_db * min(sweep, 10), abs=0.005)
        assert rig.level(LOWER) == approx(-95 + step_db * min(sweep + 1, 10), abs=0.03)
    found = rig.sim.truth.intercept(F1, F2, (2, -1))
    assert (found.iip_dbm, found.oip_dbm) == approx((5, 25 + 10 * step_db), abs=1e-3)


def test_gain_drifts_with_rf_on_and_another_dut_starts_cold():
    dut = {"gain": 40, "nf": 6, "intermediate_frequency": 70e6, "warming": {"per_second": 0.01}}
    rig = quiet_rig(dut)
    rig.clock.sleep(500)
    rig.tones(-50, F1).clock.sleep(60)
    assert rig.level(70e6, ":SWE:TIME 20") == approx(-10 + 0.7, abs=0.005)  # at mid-sweep
    rig.gen1.write(":OUTP OFF")
    assert rig.level(70e6, ":SWE:TIME 100") == approx(-173.98 + 46.8 + 30.24, abs=0.06)
    rig.sim.tune_dut(2e9)
    assert (rig.sim.truth.gain_db(2e9), rig.sim.truth.nf_db(2e9)) == approx((40.8, 6), abs=0.005)
    rig.sim.set_dut([])
    rig.sim.set_dut([dut])
    assert rig.sim.truth.gain_db(2e9) == approx(40)


def test_the_analyzers_own_product_rises_three_times_as_fast_as_the_drift():
    rig = quiet_rig({"warming": {"per_second": 1}}, analyzer=IDEAL | {"toi": -10})
    rig.tones(-20, F1, F2).clock.sleep(5)
    assert rig.level(LOWER) == approx(3 * -19 - 2 * 20, abs=0.03)


@pytest.mark.parametrize(
    ("stage", "words"),
    [
        ({"expansion": 1}, "'expansion' needs the stage's intercept"),
        ({"memory": MEMORY}, "'memory' needs the stage's intercept"),
        (AMPLIFIER | {"expansion": 1, "null": -20}, "'expansion' or 'null', not both"),
        (AMPLIFIER | {"expansion": 1, "shape": "rapp"}, "Remove 'shape'"),
        (AMPLIFIER | {"power_law": JUNCTION}, "to another stage"),
        ({"power_law": JUNCTION | {"slope": 3}}, "power_law.slope: should be less than 3"),
        ({"ripple": {"frequency": 1e6, "sidebands": 60}}, "ripple.sidebands: should be less"),
        ({"warming": {"per_swep": 1}}, "per_sweep"),
    ],
)
def test_impossible_stages_are_refused(stage, words):
    with pytest.raises(InputError, match=words):
        simulate({"stage": [stage]})


@pytest.mark.parametrize("method", ["in-band", "virtual-tone", "desense"])
@pytest.mark.parametrize("dut", DUTS[1:])
@pytest.mark.sampled
def test_random_benches_know_their_truth(dut, method):
    verdicts = []
    for seed in range(8):
        case, classic = (draw(seed, method, True, kind) for kind in (dut, "classic"))
        table = case.file.simulation
        assert table["analyzer"]["danl"] == classic.file.simulation["analyzer"]["danl"]
        with labmeas.open_bench(case.file) as bench:
            truth = bench.simulation.truth
        stage, (iip_dbm, _) = table["stage"][0], true_intercepts(case, truth)
        verdicts.append(measurable(case, truth, case.keys["max_input"] - 4))
        if dut == "passive":
            assert iip_dbm == -math.inf
        elif dut == "memory":  # its product is at most 0.8 of the curve's
            assert stage["iip3"] - 2.6 < iip_dbm < stage["iip3"] + 7
        elif case.order == 3:
            assert iip_dbm == approx(stage["iip3"], abs=abs(stage.get("asymmetry", 0)) / 4 + 0.01)
    assert any(verdicts) == (dut != "passive")
