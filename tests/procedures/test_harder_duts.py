"""DUTs that are no smooth, steady amplifier. The expected values are those that were declared."""

import pytest

from tests.procedures.rig import AMPLIFIER, assert_ok, codes, measure, opened, receiver


def junction(slope, im3_dbc):
    return {"gain": -1, "power_law": {"slope": slope, "im3": im3_dbc, "level": 0}}


@pytest.mark.parametrize("slope", [2.2, 2.5, 2.8])
def test_a_junction_has_no_intercept_but_a_slope(slope):
    result = measure([junction(slope, -55)], max_input=5, bench={"analyzer": "rs-fsw"})
    assert (result.status, result.flags[0].code) == ("invalid", "no-intercept")
    assert result.product_slope == pytest.approx(slope, abs=0.07)
    assert 0 < result.product_slope_uncertainty < 0.1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("im3_dbc", [-70, -76, -82, -90])
@pytest.mark.sampled
def test_a_junction_near_the_noise_is_never_ok(im3_dbc, seed):
    bench = {"analyzer": "rs-fsw", "seed": seed}
    assert measure([junction(2.8, im3_dbc)], max_input=5, bench=bench).status != "ok"


@pytest.mark.parametrize("method", ["virtual-tone", "desense"])
def test_nor_has_a_junction_ahead_of_a_receiver(method):
    stages = [junction(2.5, -40), *receiver(front={"iip3": None, "iip2": None})]
    result = measure(stages, method)
    assert (result.status, result.flags[0].code) == ("invalid", "no-intercept")
    assert result.product_slope == pytest.approx(2.5, abs=0.1)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("method", ["in-band", "virtual-tone", "desense"])
@pytest.mark.sampled
def test_every_result_states_its_slope(method, order):
    result = measure([AMPLIFIER] if method == "in-band" else receiver(), method, order=order)
    assert result.product_slope == pytest.approx(order, abs=1.5 * result.product_slope_uncertainty)
    assert result.product_slope_uncertainty < 0.2
    assert result.window_low_dbm <= result.level_dbm < result.window_high_dbm


@pytest.mark.parametrize("expansion_db", [0.3, 1.0])
def test_class_ab_is_measured_under_its_sweet_spot(expansion_db):
    assert_ok(measure([AMPLIFIER | {"expansion": expansion_db}], bench={"analyzer": "rs-fsw"}), 5)


def test_memory_gives_two_sides():
    stage = AMPLIFIER | {"memory": {"time_constant": 1.6e-7, "product": -6, "phase": 90}}
    with opened(stage) as bench:
        lower, upper = (
            bench.simulation.truth.intercept(999.5e6, 1000.5e6, product).iip_dbm
            for product in ((2, -1), (-1, 2))
        )
    result = measure([stage])
    assert abs(lower - upper) > 1
    assert_ok(result, min(lower, upper))
    assert (result.iip_lower_dbm, result.iip_upper_dbm) == pytest.approx((lower, upper), abs=0.2)


@pytest.mark.parametrize("ppm", [0, 2])
@pytest.mark.parametrize("sidebands_dbc", [-55, -65, -75, -85])
@pytest.mark.sampled
def test_ripple_at_the_tone_spacing(sidebands_dbc, ppm):
    stage = AMPLIFIER | {"ripple": {"frequency": 1e6, "sidebands": sidebands_dbc}}
    result = measure([stage], bench={"generator1": {"reference_ppm": ppm}})
    assert_ok(result, 5, 0.15)
    assert "spur-avoided" in codes(result) or sidebands_dbc < -70


@pytest.mark.parametrize("rate_db", [0.005, -0.005])
@pytest.mark.parametrize("method", ["in-band", "virtual-tone", "desense"])
def test_a_gain_that_drifts_slowly_is_measured(method, rate_db):
    warming = {"warming": {"per_sweep": rate_db, "limit": 3}}
    stages = [AMPLIFIER | warming] if method == "in-band" else receiver(front=warming)
    assert_ok(measure(stages, method), 5 if method == "in-band" else -8)


@pytest.mark.parametrize("method", ["in-band", "virtual-tone"])
def test_a_gain_that_drifts_fast_is_named(method):
    warming = {"warming": {"per_sweep": 0.06, "limit": 20}}
    stages = [AMPLIFIER | warming] if method == "in-band" else receiver(front=warming)
    result = measure(stages, method)
    assert (result.status, result.flags[0].code) == ("invalid", "gain-drift")
