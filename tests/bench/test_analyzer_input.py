"""Coupling, levelling and accuracy: what the bench file chooses, and what a result then says."""

import pytest

import labmeas
from labmeas.errors import InputError
from labmeas.report.tables import budget_table
from tests.instruments.rig import SOCKETS, write_bench

STAGE = "simulation.stage = [{ gain = 20, nf = 4, iip3 = 5, iip2 = 30 }]\n"


def measure(folder, frequency_hz, spacing_hz=1e6, top="", order=3, **tables):
    extra = {role: f"loss = 7\n{tables.get(role, '')}" for role in SOCKETS}
    with labmeas.open_bench(write_bench(folder, SOCKETS, STAGE + top, **extra)) as bench:
        return labmeas.in_band(bench, frequency_hz, spacing_hz, order=order, max_input=0)


def codes(result):
    return {flag.code for flag in result.flags}


def terms(result):
    return {term.name: term for term in result.uncertainty_terms}


def test_a_line_below_the_ac_coupled_range_is_flagged_and_reads_right_when_dc_coupled(tmp_path):
    coupled = measure(tmp_path, 2e6, 100e3, 'simulation.analyzer.ac_corner = "1 MHz"')
    assert "ac-coupled" in codes(coupled)
    assert coupled.oip_dbm == pytest.approx(25 - 0.97, abs=0.2)  # 1 + (1 MHz / 2 MHz)^2

    top, dc = 'simulation.analyzer.ac_corner = "1 MHz"', 'coupling = "dc"'
    direct = measure(tmp_path, 2e6, 100e3, top, analyzer=dc)
    assert "ac-coupled" not in codes(direct)
    assert direct.oip_dbm == pytest.approx(25, abs=0.2)


def test_a_low_difference_product_is_flagged(tmp_path):
    assert "ac-coupled" in codes(measure(tmp_path, 500e6, 1e6, order=2))
    assert "ac-coupled" not in codes(measure(tmp_path, 500e6, 20e6, order=2))


def test_dc_coupling_is_the_bench_files_choice_alone(tmp_path):
    (tmp_path / "mine.toml").write_text('extends = "keysight-x"\ncoupling = "DC"')
    path = write_bench(tmp_path, SOCKETS, "simulation = {}", analyzer='profile = "mine.toml"')
    with labmeas.open_bench(path) as bench:  # the last user left it DC-coupled
        assert bench.simulation.wire.instruments["analyzer"].values["coupling"] == "AC"


@pytest.mark.parametrize(
    ("role", "family", "line", "message"),
    [
        ("analyzer", "siglent-ssa", 'coupling = "DC"', "siglent-ssa.*no DC coupling. Remove"),
        ("generator1", "rigol-dsg800", "alc = false", "rigol-dsg800.*Remove 'alc = false'"),
    ],
)
def test_a_choice_that_the_instrument_lacks_is_refused(tmp_path, role, family, line, message):
    with pytest.raises(InputError, match=message):
        measure(tmp_path, 1e9, top=f'simulation.{role} = "{family}"', **{role: line})


@pytest.mark.parametrize("family", ["keysight-mxg", "rs-smx", "siglent-ssg", "rigol-dsg3000"])
def test_alc_can_be_left_off_and_the_uncertainty_covers_it(tmp_path, family):
    top = f'simulation.generator1 = "{family}"\nsimulation.generator2 = "{family}"'
    result = measure(tmp_path, 1e9, top=top, generator1="alc = false", generator2="alc = false")
    assert "setting-changed" not in codes(result)
    assert result.oip_dbm == pytest.approx(25, abs=0.2)
    assert result.iip_dbm == pytest.approx(5.7, abs=0.2)  # without ALC, these give 0.7 dB less
    assert result.iip_uncertainty_db > 1


def test_above_the_preselector_the_uncertainty_grows_and_covers_its_error(tmp_path):
    top = 'simulation.analyzer.preselector_error = "1.4 dB"'
    low, high = (measure(tmp_path, frequency_hz, top=top) for frequency_hz in (3e9, 5e9))
    assert ("preselector" in codes(low), "preselector" in codes(high)) == (False, True)
    assert low.oip_uncertainty_db < 0.6
    assert 1.2 < 25 - high.oip_dbm < high.oip_uncertainty_db


def test_the_report_tells_our_assumptions_from_the_users_figures(tmp_path):
    (tmp_path / "mine.toml").write_text('extends = "keysight-x"\naccuracy.linearity = 0.08')
    stated = 'profile = "mine.toml"\naccuracy.level = [["1 GHz", 0.2], ["6 GHz", "0.9 dB"]]'
    result = measure(tmp_path, 5e9, analyzer=stated, generator1="accuracy.level = 0.5")
    assert terms(result)["analyzer level"].value_db == 0.9
    assumed = {name for name, term in terms(result).items() if term.assumed}
    assert assumed == {
        *("generator level", "input path loss", "input mismatch"),  # generator2's is not stated
        *("output path loss", "output mismatch"),
    }
    table = budget_table(result)
    sources = dict(zip(table.columns[0].cells, table.columns[-1].cells, strict=True))
    assert (sources["analyzer level"], sources["output mismatch"]) == ("data sheet", "assumed")
    assert "Assumed terms are labmeas's estimates" in table.note


@pytest.mark.parametrize("level", ["auto", -24])
def test_generators_that_cannot_go_low_enough_end_the_run_at_the_first_look(tmp_path, level):
    generator = '{ model = "keysight-psg", variant = "no-attenuator" }'  # -25 dBm at the DUT
    table = (
        "simulation = { stage = [{ gain = 62, nf = 4, iip3 = 5 }],"
        f" generator1 = {generator}, generator2 = {generator} }}"
    )
    path = write_bench(tmp_path, SOCKETS, table, generator1="loss = 7", generator2="loss = 7")
    with labmeas.open_bench(path) as bench:
        with pytest.raises(InputError, match=r"lowest level.*Put a pad"):
            labmeas.in_band(bench, 1e9, 1e6, level=level, max_input=0)
        assert not bench.simulation.monitor.rf_on
        assert bench.simulation.monitor.peak_input_dbm < -21.5  # never over the first drive
