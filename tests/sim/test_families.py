"""Each family's file, in the stock backend and in ours, against its documented behaviour."""

import numpy as np
import pytest
import pyvisa
import yaml
from pyvisa.errors import VisaIOError

from labmeas import bundled
from labmeas.sim.family import Action, family_names, load_family, variant_names
from tests.sim.rig import LINES, Rig, mean_dbm

ZERO_SPAN = ":INIT:CONT OFF;:FREQ:CENT 1e9;:FREQ:SPAN 0;:SWE:TIME 1"
POWER_TRUE = {
    "keysight-x": ":BAND 1e4;:DET:TRAC1 AVER;:AVER:TYPE RMS",
    "keysight-psa": ":BAND 1e4;:DET RMS",
    "rs-fsv": ":BAND 1e4;:DET RMS",
    "rs-fsw": ":BAND 1e4;:DET RMS",
    "rs-fpl": ":BAND 1e4;:DET RMS",
    "siglent-ssa": ":BWID 1e4;:DET:TRAC1 AVER;:AVER:TYPE POW",
    "rigol-dsa800": ":BAND 1e4;:BAND:VID 1e6;:DET RMS",
    "keysight-esa": ":BAND 1e4;:DET AVER;:AVER:TYPE RMS",
    "rs-fsp": ":BAND 1e4;:DET RMS",
    "rs-fpc": ":BAND 1e4;:DET RMS",
}
GENERATORS = [name for name in family_names() if load_family(name).kind == "generator"]
SDG = "siglent-sdg"


def silent(instrument, query):
    with pytest.raises(VisaIOError, match="TMO"):
        instrument.query(query)
    return True


@pytest.mark.parametrize("name", [name for name in family_names() if name != SDG])
@pytest.mark.sampled
def test_stock_and_coupled_backends_answer_the_same_queries(name):
    path = bundled.folder("sim_configs") / f"{name}.yaml"
    manager = pyvisa.ResourceManager(f"{path}@sim")
    stock = manager.open_resource(f"TCPIP::{name}.invalid::INSTR", **LINES)
    role = {"generator": "generator1", "analyzer": "analyzer"}[load_family(name).kind]
    coupled = Rig(**{role: name}).open(role)
    header = ":FREQ:CENT" if role == "analyzer" else ":FREQ"
    for instrument in (stock, coupled):
        instrument.write(f"{header} 1.23456789e9")
    assert stock.query("*IDN?") == coupled.query("*IDN?")
    assert float(stock.query(f"{header}?").removesuffix("Hz")) == 1234567890

    device = yaml.load(path.read_text(encoding="utf-8"), yaml.CBaseLoader)["devices"][name]
    settings = [p for p in device["properties"].values() if "missing" not in p.get("traits", ())]
    queries = [p["getter"]["q"] for p in settings if "getter" in p]
    for query in queries + [d["q"] for d in device["dialogues"] if "r" in d]:
        assert stock.query(query) and coupled.query(query), query
    manager.close()


@pytest.mark.parametrize("name", family_names())
def test_every_variant_differs_and_can_do_what_its_file_says(name):
    role = {"generator": "generator1", "analyzer": "analyzer"}[load_family(name).kind]
    for variant in variant_names(name):
        family = load_family(name, (variant,))
        assert family != load_family(name)
        rig = Rig(tidy=False, **{role: {"model": name, "variant": variant}})
        actions = {a.does for a in family.headers.values() if isinstance(a, Action) and a.does}
        assert all(hasattr(rig.sim.wire.instruments[role], f"do_{does}") for does in actions)


@pytest.mark.parametrize("name", [n for n in GENERATORS if n != SDG])
def test_a_generator_is_wrong_until_it_is_reset(name):
    rig = Rig(generator1=name, tidy=False)
    rig.analyzer.write("*RST;:INST:SEL SA")
    assert not rig.monitor.rf_ever_on
    level = "LEV" if name.startswith("rigol") else "POW"
    for reset, right in (("", False), ("*RST;", True)):
        rig.gen1.write(f"{reset}:FREQ 1 GHz;:{level} -20 dBm;:OUTP ON")
        rig.clock.sleep(0.1)
        assert (abs(rig.level(1e9) + 20) < 0.01) == right
    assert not rig.monitor.rejected


@pytest.mark.parametrize("name", POWER_TRUE)
def test_an_analyzer_is_wrong_until_it_is_reset(name):
    rig = Rig(analyzer=name, tidy=False)
    rig.gen1.write("*RST")
    rig.tones(-30, 1e9)
    rig.analyzer.timeout = 1e6
    for reset, right in (("", False), ("*RST;" + ":INST SA;" * (name == "keysight-x"), True)):
        rig.analyzer.query(f"{reset}{ZERO_SPAN};{POWER_TRUE[name]};:FORM ASC;:INIT;*OPC?")
        text = rig.analyzer.query(":TRAC? 1" if name == "siglent-ssa" else ":TRAC? TRACE1")
        if name == "siglent-ssa":
            assert text.endswith(",") and text.count(",") == 751
        if name == "rigol-dsa800":
            assert text.startswith(f"#9{len(text) - 11:09d} ") and text.count(", ") == 600
            text = text[11:]
        assert (abs(mean_dbm(list(map(float, text.strip(",").split(",")))) + 30) < 0.03) == right
    assert not rig.monitor.rejected


@pytest.mark.parametrize(
    ("name", "command", "query", "expected"),
    [
        ("keysight-x", ":BAND 4.6", ":BAND?", 4.7),
        ("keysight-x", ":BWID 3.8MHZ", ":BAND?", 4e6),
        ("keysight-x", ":POW:ATT 13.2", ":POW:ATT?", 14),
        ({"model": "keysight-x", "variant": "N9010B"}, ":POW:ATT 14", ":POW:ATT?", 10),
        ("keysight-x", ":POW:ATT 4", ":DISP:WIND:TRAC:Y:RLEV?", -6),
        ("keysight-x", ":DISP:WIND:TRAC:Y:RLEV -50", ":POW:ATT?", 6),
        ("keysight-x", ":FREQ:STAR 1e9;STOP 2e9", ":FREQ:CENT?", 1.5e9),
        ("rs-fsv", ":BAND 4400", ":BAND?", 5000),
        ("rs-fsv", ":INP:ATT 12", ":INP:ATT?", 10),
        ("rs-fsw", ":INP:ATT 12;:INP:ATT 90", ":INP:ATT?", 12),
        ("keysight-esa", ":BAND 100", ":BAND?", 1000),
        ("rs-fsp", ":SWE:POIN 101", ":SWE:POIN?", 501),
        ("rs-fsp", ":SWE:POIN 1000", ":SWE:POIN?", 1001),
        ({"model": "rs-fpc", "variant": "FPH"}, ":FREQ:CENT 900", ":FREQ:CENT?", 900e6),
        ({"model": "rs-fpc", "variant": "FPH"}, ":BAND 1000", ":BAND?", 3e6),
        ("siglent-ssa5000", ":POW:ATT 15", ":POW:ATT?", 16),
        ("siglent-ssa", ":BWID 1100", ":BWID?", 3000),
        ("rigol-dsa800", ":BAND 2900", ":BAND?", 1000),
        ("rigol-dsa800", ":POW:ATT 50", ":POW:ATT?", 30),
        ("rigol-dsa800", ":DISP:WIN:TRAC:Y:RLEV -5", ":DISP:WIN:TRAC:Y:SCAL:RLEV?", -5),
    ],
)
def test_analyzer_settings_snap_clip_and_couple(name, command, query, expected):
    analyzer = Rig(analyzer=name).analyzer
    analyzer.write(command)
    assert float(analyzer.query(query)) == expected


def test_out_of_range_is_clipped_by_keysight_and_refused_by_rs():
    rig = Rig(generator1="keysight-esg", generator2="rs-smx")
    for generator, level in ((rig.gen1, "+2.00000000E+001"), (rig.gen2, "-30")):
        generator.write(":POW 40")
        assert generator.query(":POW?") == level
        assert generator.query(":SYST:ERR?").startswith("-222,")
    assert rig.gen1.query(":SYST:ERR?") == '+0,"No error"'
    assert rig.gen2.query(":SYST:ERR?") == '0,"No error"'


def test_the_rs_level_limit_survives_a_reset_and_hides():
    rig = Rig(generator1={"model": "rs-smx", "level_limit": "-25 dBm"})
    rig.gen1.write("*RST")
    assert rig.tones(-10, 1e9).gen1.query(":POW?;:POW:LIM?") == "-10;-25"
    assert rig.level(1e9) == pytest.approx(-25, abs=0.01)


def test_rigol_frequencies_carry_units():
    generator = Rig(generator1="rigol-dsg3000").gen1
    assert generator.query(":FREQ 3e9;:FREQ?") == "3.000 000 000 00GHz"
    assert generator.query(":FREQ 433920001.5;:FREQ?") == "433.920 001 50MHz"
    assert silent(generator, "*OPC?") and silent(generator, ":POW?")


def test_queries_that_get_no_answer():
    rig = Rig(generator1="siglent-ssg", analyzer="siglent-ssa")
    assert silent(rig.gen1, ":SYST:ERR?") and silent(rig.analyzer, ":SYST:ERR?")
    assert silent(rig.analyzer, ":SWE:POIN?") and silent(rig.gen2, ":OUTP? MIN")
    assert rig.gen2.query(":SYST:ERR?").startswith("-108,")


@pytest.mark.parametrize("socket", [True, False])
def test_an_unknown_query_kills_only_the_dsa815_socket(socket):
    rig = Rig(analyzer="rigol-dsa800", socket=socket)
    assert silent(rig.analyzer, ":SWE:POIN?")
    again = rig.open("analyzer")
    assert silent(again, "*IDN?") if socket else "DSA815" in again.query("*IDN?")


@pytest.mark.parametrize(
    ("name", "big_endian"), [("keysight-x", True), ("rs-fsw", False), ("rigol-dsa800", False)]
)
def test_default_byte_order(name, big_endian):
    rig = Rig(analyzer=name, socket=True).tones(-30, 1e9)
    rig.analyzer.query(f"{ZERO_SPAN};{POWER_TRUE[name]};:FORM REAL,32;:INIT;*OPC?")
    trace = rig.analyzer.query_binary_values(":TRAC? TRACE1", is_big_endian=big_endian)
    assert np.allclose(trace, -30, atol=0.05)


@pytest.mark.parametrize("name", ["keysight-mxg", "keysight-esg", "rs-smx", *POWER_TRUE])
def test_the_mandatory_commands_of_ieee_488_2(name):
    role = "analyzer" if name in POWER_TRUE else "generator1"
    unit = Rig(**{role: name}).open(role)
    unit.write("*CLS;*ESE 1;*SRE 32")
    assert [int(unit.query(q)) for q in ("*TST?", "*ESE?", "*SRE?", "*STB?")] == [0, 1, 32, 0]
    unit.write("*OPC")
    assert [int(unit.query(q)) for q in ("*STB?", "*ESR?", "*STB?")] == [96, 1, 0]


def test_opc_sets_its_bit_only_when_the_sweep_has_ended():
    rig = Rig()
    assert rig.analyzer.query(f"{ZERO_SPAN};:INIT;*OPC;*ESR?") == "0"
    rig.clock.sleep(1.1)
    assert rig.analyzer.query("*ESR?") == "1"


def test_an_x_series_keeps_its_external_gain_through_a_reset():
    rig = Rig().tones(-30, 1e9)
    rig.analyzer.write(":CORR:SA:GAIN -7;:DISP:WIND:TRAC:Y:RLEV:OFFS 13;*RST")
    assert rig.level(1e9) == pytest.approx(-23, abs=0.01)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("keysight-x", ":FREQ:SPAN 0"),
        ("keysight-x", ":FREQ:SPAN 1e4;:BAND 100"),
        ("rs-fsw", ":FREQ:SPAN 0"),
    ],
)
def test_there_is_no_automatic_sweep_time_in_zero_span_or_an_fft_sweep(name, settings):
    analyzer = Rig(analyzer=name).analyzer
    assert analyzer.query(f"{settings};:SWE:TIME:AUTO ON;:SYST:ERR?").startswith("-221,")


def test_an_rs_unit_answers_with_the_old_value_in_the_message_that_sets_it():
    generator = Rig(generator1="rs-smx").gen1
    assert generator.query(":POW -12;:POW?") == "-30"
    assert generator.query(":POW?") == "-12"


def test_an_8648_has_coarse_steps_and_few_commands():
    generator = Rig(generator1="hp-8648").gen1
    assert generator.query(":SYST:ERR?") == '+0,"No error; "'
    generator.write(":FREQ 937000256;:POW:AMPL -20.06")
    assert [float(generator.query(q)) for q in (":FREQ?", ":POW?")] == [937000260, -20.1]
    for command in (":FREQ:MODE CW", ":OUTP:MOD OFF", ":POW:ALC ON"):
        generator.write(command)
        assert generator.query(":SYST:ERR?").startswith("-113,")


def test_switching_an_8648_on_resets_its_protection():
    rig = Rig(generator1="hp-8648").tones(-20, 1e9)
    rig.sim.inject("trip")
    assert (rig.gen1.query(":STAT:QUES:POW:COND?"), rig.monitor.rf_on) == ("+1", False)
    assert (rig.gen1.query(":OUTP ON;:STAT:QUES:POW:COND?"), rig.monitor.rf_on) == ("+0", True)


def test_a_fieldfox_has_a_sweep_time_in_zero_span_only():
    analyzer = Rig(analyzer="keysight-fieldfox").analyzer
    assert analyzer.query(":SWE:TIME 1;:SYST:ERR?").startswith("-221,")
    assert float(analyzer.query(":FREQ:SPAN 0;:SWE:TIME 1;:SWE:TIME?")) == 1


def test_an_rsa_is_deaf_for_8_s_after_its_mode_is_selected():
    rig = Rig(analyzer="rigol-rsa")
    rig.analyzer.write(":INST:SEL SA")
    assert silent(rig.analyzer, "*IDN?")
    rig.clock.sleep(6.1)
    assert rig.analyzer.query(":TRAC? TRACE1").startswith("-")


def test_two_paths_have_their_own_settings_and_one_preset():
    rig = Rig(generator1={"channel": 1}, generator2={"channel": 2})
    rig.gen1.query(":SOUR1:FREQ 1e9;:SOUR2:FREQ 2e9;:SOUR2:POW -10;:OUTP2:STAT ON;*OPC?")
    assert rig.sim.tones_at_dut == [(2e9, -10)]
    assert rig.gen1.query(":FREQ?;:OUTP1?;:OUTP2?") == "1000000000;0;1"
    rig.gen1.write("*RST")
    assert not rig.monitor.rf_on
    single = Rig(generator1="rs-smx").gen1
    single.write(":OUTP2 ON")
    assert single.query(":SYST:ERR?").startswith("-113,")


def test_an_sdg_gives_volts_for_the_load_that_is_set_and_combines_a_channel_that_is_off():
    rig = Rig(generator1={"model": SDG, "channel": 1}, generator2={"channel": 2})
    for command in ("C1:OUTP LOAD,50", "C1:BSWV WVTP,SINE,FRQ,1e7,AMP,0.2,OFST,0", "C1:OUTP ON"):
        rig.gen1.write(command)
    assert rig.sim.tones_at_dut == [(1e7, pytest.approx(-10, abs=0.001))]
    assert rig.gen1.query("C1:OUTP?") == "C1:OUTP ON,LOAD,50,PLRT,NOR"
    assert rig.gen1.query("C1:BSWV?").startswith("C1:BSWV WVTP,SINE,FRQ,10000000HZ,")
    for command in ("C2:BSWV FRQ,2e7,AMP,2", "C2:OUTP OFF", "C1:CMBN ON"):  # 1 Vpp in 50 ohm
        rig.gen1.write(command)
    assert rig.sim.tones_at_dut[1] == (2e7, pytest.approx(3.98, abs=0.001))
    rig.gen1.write("C1:CMBN OFF")
    assert len(rig.sim.tones_at_dut) == 1


def test_an_sdg_in_the_stock_backend():
    manager = pyvisa.ResourceManager(f"{bundled.folder('sim_configs') / SDG}.yaml@sim")
    with manager.open_resource(f"TCPIP::{SDG}.invalid::INSTR", **LINES) as stock:
        stock.write("C1:BSWV FRQ,12345678")
        stock.write("C1:OUTP ON")
        assert ",FRQ,12345678HZ," in stock.query("C1:BSWV?")
        assert stock.query("C1:OUTP?").startswith("C1:OUTP ON,")
    manager.close()
