"""Opening a bench over loopback TCP, as on hardware, and as a dry run."""

import socket
from contextlib import contextmanager

import pytest
import pyvisa

import labmeas
from labmeas.bench.opening import open_bench
from labmeas.errors import InputError, InstrumentError
from labmeas.sim import serve, simulate
from tests.instruments.rig import SOCKETS, write_bench

LEFT_ON = {"left_on": -30}


@contextmanager
def served(**table):
    """Both generators are found with RF on."""
    simulation = simulate({"generator1": LEFT_ON, "generator2": LEFT_ON, **table})
    assert simulation.monitor.rf_on
    with serve(simulation) as server:
        yield simulation, dict(server.resources)


@pytest.fixture
def refused():
    with socket.socket() as unused:  # bound, so nobody else takes it, but not listening
        unused.bind(("127.0.0.1", 0))
        yield f"TCPIP::127.0.0.1::{unused.getsockname()[1]}::SOCKET"


def test_both_generators_are_off_before_anything_is_preset(tmp_path):
    lines = []
    with served() as (simulation, resources), open_bench(write_bench(tmp_path, resources)) as bench:
        assert not simulation.monitor.rf_on
        assert not bench.simulated
        with bench.transcript.attach(lines.append):
            messages = [line.split(maxsplit=3)[1::2] for line in lines if " > " in line]
    before_preset = messages[: messages.index(["generator1", "*CLS"])]
    assert ["generator2", ":OUTP OFF;:OUTP?"] in before_preset


def test_swapped_instruments_are_bad_input_and_the_misplaced_generator_goes_off(tmp_path):
    with served() as (simulation, resources):
        resources |= {"generator2": resources["analyzer"], "analyzer": resources["generator2"]}
        message = r"(?s)generator2 .* is an analyzer, not a generator.*Correct analyzer.resource"
        with pytest.raises(InputError, match=message), open_bench(write_bench(tmp_path, resources)):
            pass
        assert not simulation.monitor.rf_on


@pytest.mark.parametrize("role", ["generator2", "analyzer"])
def test_one_address_twice_is_bad_input_however_it_is_spelt(tmp_path, role):
    with served(generator2={}) as (simulation, resources):
        resources[role] = resources["generator1"].replace("TCPIP::127.0.0.1", "TCPIP0::localhost")
        path = write_bench(tmp_path, resources)
        with pytest.raises(InputError, match=f"{role} have the same resource"), open_bench(path):
            pass
        assert not simulation.monitor.rf_on


def test_one_generator_under_two_addresses_is_bad_input(tmp_path):
    simulation = simulate({})
    with serve(simulation) as server, serve(simulation) as again:
        path = write_bench(
            tmp_path, server.resources | {"generator2": again.resources["generator1"]}
        )
        with pytest.raises(InputError, match="one and the same"), open_bench(path):
            pass


@pytest.mark.parametrize("role", ["generator1", "analyzer"])
def test_an_unreachable_instrument_does_not_keep_the_others_on(tmp_path, refused, role):
    with served(**{role: {}}) as (simulation, resources):
        path = write_bench(tmp_path, resources | {role: refused}, "timeout = 1")
        message = f"{role} .*cannot be reached.*instrument's power"
        with pytest.raises(InstrumentError, match=message) as caught, open_bench(path):
            pass
        assert caught.value.exit_status == 3
        assert not simulation.monitor.rf_on


def test_a_profile_for_another_family_is_refused_before_it_can_do_harm(tmp_path):
    with served(analyzer="rigol-dsa800") as (simulation, resources):
        path = write_bench(tmp_path, resources, analyzer='profile = "keysight-x"')
        with pytest.raises(InputError, match="or change it to 'rigol-dsa800'"), open_bench(path):
            pass
        assert not simulation.monitor.rejected


def test_a_near_profile_that_a_bench_file_names_is_still_used(tmp_path):
    top = 'simulation.generator1 = "hp-esg"'
    path = write_bench(tmp_path, SOCKETS, top, generator1='profile = "keysight-esg"')
    with open_bench(path) as bench:
        assert bench._generators[0].profile.name == "keysight-esg"


@pytest.mark.parametrize("resource", ["127.0.0.1", "TCPIP::127.0.0.1::SOCKET", "LAN::x", "alias"])
def test_a_malformed_resource_name_is_bad_input(tmp_path, resource):
    with served(generator1={}) as (simulation, resources):
        path = write_bench(tmp_path, resources | {"generator1": resource})
        with pytest.raises(InputError, match=r"generator1.*not a VISA resource"), open_bench(path):
            pass
        assert not simulation.monitor.rf_on


def test_a_missing_visa_library_is_named(tmp_path, refused):
    path = write_bench(tmp_path, dict.fromkeys(SOCKETS, refused))
    path.write_text(path.read_text().replace("@py", "@nowhere"))
    with pytest.raises(InputError, match="'@nowhere' cannot be loaded"), open_bench(path):
        pass


def test_a_bench_in_use_is_refused_untouched_and_then_free(tmp_path):
    with served() as (simulation, resources):
        path = write_bench(tmp_path, resources)
        with open_bench(path):
            exchanges = simulation.monitor.exchanges
            with pytest.raises(InstrumentError, match="in use by another"), open_bench(path):
                pass
            assert simulation.monitor.exchanges == exchanges
        with open_bench(path) as bench:
            assert "N9020A" in bench.identities["analyzer"]


def test_a_closed_bench_cannot_be_switched_on(tmp_path):
    with served() as (simulation, resources):
        with open_bench(write_bench(tmp_path, resources)) as bench:
            pass
        with pytest.raises(InputError, match="closed"):
            bench._generators[0].set(1e9, -30, on=True)
        assert not simulation.monitor.rf_on


def test_the_users_other_visa_resources_stay_open(tmp_path):
    with served() as (_, resources):
        manager = pyvisa.ResourceManager("@py")
        with manager.open_resource(resources["analyzer"], read_termination="\n") as theirs:
            with open_bench(write_bench(tmp_path, resources)):
                pass
            assert "N9020A" in theirs.query("*IDN?")


def test_the_bench_file_overrides_the_profiles_figures(tmp_path):
    extra = 'max_input = "12 dBm"\naccuracy = { level = 0.05 }'
    with open_bench(write_bench(tmp_path, SOCKETS, "simulation = {}", analyzer=extra)) as bench:
        assert bench._meter._analyzer.max_input_dbm(70) == 12
        assert bench._meter._analyzer.profile.accuracy.level_db == 0.05
        assert bench._meter._analyzer.profile.accuracy.linearity_db == 0.1


def test_a_dry_run_simulates_the_named_families_and_touches_nothing(tmp_path):
    (tmp_path / "mine.toml").write_text('extends = "rs-fsv"')
    with served() as (simulation, resources):
        path = write_bench(
            tmp_path,
            resources,
            generator1='profile = "generic-generator"',
            generator2='profile = "siglent-ssg"',
            analyzer='profile = "mine.toml"',
        )
        with open_bench(path, dry_run={}, tune_dut=pytest.fail) as bench:
            assert bench.simulated
            models = [identity.split(",")[1].strip() for identity in bench.identities.values()]
            assert bench.tune_dut is not pytest.fail
        assert models == ["N5182B", "SSG3032X", "FSV-7"]
        assert simulation.monitor.exchanges == 0


def test_a_closed_bench_says_so_and_raises_no_alarm_about_rf(tmp_path):
    with labmeas.open_bench("sim-amplifier") as bench:
        pass
    with pytest.raises(InputError, match="This bench is closed"):
        labmeas.in_band(bench, 1e9, 1e6, max_input=0)
    with pytest.raises(InputError, match="This bench is closed"):
        labmeas.run("in-band", bench, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
