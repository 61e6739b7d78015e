"""The receiver's card, against figures that are worked out by hand."""

import pytest

import labmeas
from tests.procedures import rig
from tests.receivers.radios import Rssi, Sdr, Ssb, codes, measure

MDS_DBM = -173.98 + 8 + 26.99  # in 500 Hz
BLOCKING_DBM = -10 - 12.65


def with_phase_noise(kind, dbc_hz):
    """A radio whose noise rises with the power at its input, as its LO's noise makes it do."""

    class Noisy(kind):
        @property
        def noise_mw_hz(self):
            tones_mw = sum(10 ** (dbm / 10) for _, dbm in self.simulation.tones_at_dut)
            return self.own_mw_hz + tones_mw * 10 ** (dbc_hz / 10)

        @noise_mw_hz.setter
        def noise_mw_hz(self, mw_hz):
            self.own_mw_hz = mw_hz

    return Noisy()


@pytest.mark.parametrize("kind", [Ssb, Rssi])
@pytest.mark.parametrize(
    ("dbc_hz", "limit"), [(-125, "intermodulation"), (-105, "reciprocal mixing")]
)
@pytest.mark.sampled
def test_every_figure_and_the_one_that_limits(kind, dbc_hz, limit):
    width_hz = 12e3 if kind is Rssi else 2400
    keys = {"spacing": 50e3, "bandwidth": 500, "channel_bandwidth": width_hz}
    card = measure(with_phase_noise(kind, dbc_hz), "receiver-card", 14e6, **keys)
    assert card.limited_by == limit, card.flags
    assert (card.mds_dbm, card.nf_db) == pytest.approx((MDS_DBM, 8), abs=0.5)
    assert card.iip_dbm == pytest.approx(-10, abs=0.3)
    assert card.two_tone_range_db == pytest.approx(2 / 3 * (-10 - MDS_DBM), abs=0.5)
    if (kind, dbc_hz) == (Ssb, -105):  # the blocker's noise clips the audio before it blocks
        assert (card.status, card.bounds["blocking_range_db"]) == ("bound", ">=")
        assert card.reciprocal_range_db < card.blocking_range_db < BLOCKING_DBM - MDS_DBM
    else:
        assert card.status == "ok"
        assert card.blocking_range_db == pytest.approx(BLOCKING_DBM - MDS_DBM, abs=0.7)
    assert card.phase_noise_dbc_hz == pytest.approx(dbc_hz, abs=0.5)
    assert card.reciprocal_range_db == pytest.approx(-dbc_hz - 26.99, abs=0.5)


def test_a_range_that_is_not_reached_is_a_bound_and_the_rest_stands():
    card = measure(Ssb(), "receiver-card", 14e6, spacing=50e3, max_input=-30)
    assert (card.status, card.limited_by) == ("bound", "intermodulation")
    assert codes(card) >= {"not-blocked", "no-noise-rise"}
    assert card.bounds["blocking_range_db"] == card.bounds["reciprocal_range_db"] == ">="
    assert "iip_dbm" not in card.bounds
    assert card.blocking_range_db < BLOCKING_DBM - MDS_DBM


def test_clipping_ends_the_blocking_range():
    radio = Sdr(full_scale_dbm=-60, sample_rate_hz=48e3, dc=0.0, image=0.0)
    card = measure(radio, "receiver-card", spacing=5e3)
    assert "clips-first" in codes(card)
    assert card.blocking_dbm == pytest.approx(-60, abs=0.3)


def test_a_receiver_with_an_if():
    keys = {"frequency": 900e6, "lo": 830e6, "channel_bandwidth": 200e3, "bandwidth": 500}
    stages = rig.receiver(mixer={"lo_phase_noise": -80})
    with rig.opened(*stages) as bench:
        card = labmeas.measure(bench, "receiver-card", spacing=1e6, max_input=0, **keys)
        nf_db = bench.simulation.truth.nf_db(900e6)
    assert card.status == "ok", card.flags
    assert (card.nf_db, card.iip_dbm) == pytest.approx((nf_db, -8), abs=0.2)
    assert card.phase_noise_dbc_hz == pytest.approx(-80 - 40, abs=0.4)  # 20 dB a decade from 10 kHz
