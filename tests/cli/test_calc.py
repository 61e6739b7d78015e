import json
import shlex
from pathlib import Path

import pytest
from pytest import approx
from typer.testing import CliRunner

from labmeas.cli import app

RANGE = "range --gain 16 --nf 2 --bandwidth 10MHz --oip3 37.5 --oip2 55 --op1db 22 --snr 35 --ci 35"
PLAN = "--carriers 83 --first 55.25MHz --spacing 6MHz"
LINEUP = """
stage = [
    { name = "LNA [b]", gain = 15, nf = 1.5, oip3 = 20 },
    { name = "pad", gain = "-3 dB", nf = 3, oip3 = 100 },
    { name = "amplifier", gain = 20, nf = 5, oip3 = "35 dBm" },
    { name = "mixer", gain = -7, nf = 7, oip3 = 25, lo = "830 MHz" },
]
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rx.toml").write_text(LINEUP, encoding="utf-8")


def calc(line):
    return CliRunner().invoke(app, ["calc", *shlex.split(line)], catch_exceptions=False)


def as_json(line):
    done = calc(f"{line} --json")
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout, parse_constant=pytest.fail)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (
            "intercept --order 3 --tone 20 --product -15 --gain 16",
            {"iip_dbm": 21.5, "oip_dbm": 37.5},
        ),
        (
            "intercept --order 2 --tone 20dBm --product '-15 dBm' --gain 16dB",
            {"iip_dbm": 39, "oip_dbm": 55},
        ),
        ("intercept --tone -10 --product -70", {"iip_dbm": None, "oip_dbm": 20}),
        ("intercept --tone -10 --product -70 --gain -7", {"iip_dbm": 27}),
        ("intercept --tone -10 --product -63.98 --three-tone", {"oip_dbm": 20}),
        ("intercept --tone -10 --product -68.74 --floor -74.74", {"oip_dbm": 20}),
        (
            "intercept --tone 2.52 --tone2 2.54 --product -51.46 --product2 -52.79",
            {"oip_dbm": 29.52, "oip_upper_dbm": 30.20, "oip_mean_dbm": 29.83},
        ),
        (
            RANGE,
            {
                "noise_floor_dbm": -101.98,
                "sensitivity_dbm": -66.98,
                "dynamic_range_db": 70.98,
                "sfdr_db": 70.49,
            },
        ),
        (
            "range --nf 2 --bandwidth '10 mhz' --iip3 21.5",
            {"sensitivity_dbm": -101.98, "dynamic_range_db": None, "sfdr_db": 82.32},
        ),
        ("range --nf 2 --bandwidth 1e7", {"noise_floor_dbm": -101.98, "sfdr_db": None}),
        (
            "cascade rx.toml",
            {
                "gain_db": 25,
                "nf_db": 1.9947,
                "iip3_dbm": -2.5945,
                "iip3_noncoherent_dbm": -0.654,
                "iip2_dbm": None,
            },
        ),
        (
            "composite --carriers 100 --level -25 --ip3 20",
            {
                "ctb_mid_dbc": -48.24,
                "ctb_edge_dbc": -50,
                "xmod_dbc": -43.98,
                "npr_db": 48.24,
                "ctb_edge_log_mode_dbc": -52.51,
            },
        ),
        ("composite --total -5 --ip3 20", {"ctb_edge_dbc": -50, "level_dbm": None}),
        ("composite --density -75dBm/Hz --bandwidth 10MHz --ip3 20", {"npr_db": 48.24}),
        (
            "composite --carriers 100 --ip3 20 --target 58.24",
            {"max_level_dbm": -30, "max_total_dbm": -10, "ctb_mid_dbc": -58.24},
        ),
        (
            # 74 difference beats, 18.69 dB, lie in the lowest channel.
            f"composite {PLAN} --level -25 --ip2 45 --target -60",
            {"cso_worst_dbc": -51.31, "max_level_dbm": -33.69, "ctb_mid_dbc": None},
        ),
    ],
)
def test_json_and_table(line, expected):
    found = as_json(line)
    assert {key: found[key] for key in expected} == approx(expected, abs=0.01)
    table = calc(line).stdout
    assert table.isascii()
    for key, value in expected.items():
        assert value is None or f"{found[key]:.2f}" in table


def test_cascade_stages_are_cumulative_and_need_no_intercept():
    text = "stage = [{gain = 11, oip3 = 30}, {gain = -3}, {gain = 7, nf = 4, oip3 = 10}]"
    Path("chain.toml").write_text(text, encoding="utf-8")
    found = as_json("cascade chain.toml")
    assert [stage["oip3_dbm"] for stage in found["stages"]] == approx([30, 27, 9.9827], abs=5e-5)
    (warning,) = found["warnings"]
    assert "'stage 1' has gain but no noise figure" in warning


@pytest.mark.parametrize(
    ("tones", "if_hz"),
    [("", 71e6), ("--spacing 2MHz --side below", 66e6), ("--tones 910MHz 905MHz", 75e6)],
)
def test_lineup(tones, if_hz):
    line = f"lineup rx.toml --frequency 900MHz --level -60 {tones}"
    output = as_json(line)["stages"][-1]
    assert (output["channel_hz"], output["tone1_hz"]) == (70e6, if_hz)
    assert output["orders"][0]["receiver_iip_dbm"] == approx(-2.5945, abs=0.01)
    assert "LNA [b]" in calc(line).stdout


def test_products():
    lines = {line["name"]: line for line in as_json("products 100MHz 1.5e8 --order 5")["products"]}
    assert (lines["3f2-2f1"]["frequency_hz"], lines["3f2-2f1"]["order"]) == (250e6, 5)
    assert "f1+f2" in lines["3f2-2f1"]["collides_with"]
    assert "2f1-f2      3  50 MHz     f2-f1" in calc("products 100MHz 150MHz").stdout


def test_a_plan_file():
    rows = "\n".join(str(55.25 + 6 * k) for k in range(20))
    Path("plan.csv").write_text(f"Frequency (MHz)\n{rows}", encoding="utf-8")
    found = as_json("composite --plan plan.csv --level -40 --ip3 0")
    assert (found["carriers"], found["channels"][10]["triple_beats"]) == (20, 126)


@pytest.mark.parametrize(
    "line",
    [
        RANGE,
        "cascade rx.toml",
        "lineup rx.toml --frequency 900MHz",
        f"composite {PLAN} --level -25 --ip3 20",
        "products 1GHz 1.1GHz",
    ],
)
def test_plots(line):
    as_json(f"{line} --plot out.svg")
    assert "<svg" in Path("out.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("intercept --tone 0 --product -10", "only 10.0 dB below"),
        ("intercept --tone 0 --product -80 --floor -81", "mostly noise"),
        ("composite --carriers 100 --level -5 --ip3 20", "will compress"),
        ("composite --carriers 5 --level -40 --ip3 20", "overstate CTB"),
        ("composite --carriers 50 --level -40 --ip3 20 --ip2 50", "CSO depends on"),
    ],
)
def test_warnings(line, message):
    assert message in calc(line).stdout
    assert message in as_json(line)["warnings"][0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("intercept --order 1 --tone 20 --product -15", "order 1 has no intercept"),
        ("intercept --tone -15 --product 20", "above its tone"),
        ("intercept --tone nan --product -15", "tone: 'nan' is not a value in dBm"),
        ("intercept --tone 20 --product -35dB", "not a value in dBm"),
        ("intercept --tone 1e300 --product 0", "Check its unit"),
        ("intercept --tone 0 --product -90 --floor -80", "not above the floor"),
        ("intercept --tone 0 --product -90 --order 2 --three-tone", "third order"),
        ("range --nf 2 --bandwidth 0", "bandwidth is 0"),
        ("range --nf 2 --bandwidth 10dB", "not a value in Hz"),
        ("range --nf 2 --bandwidth 1k --oip3 30", "needs the gain"),
        (f"{RANGE} --iip3 3", "iip3 or oip3, not both"),
        (f"{RANGE} --plot diagram.doc", "not a figure format"),
        ("cascade missing.toml", "missing.toml"),
        ("lineup rx.toml --frequency 900MHz --spacing 0", "spacing is 0"),
        ("lineup rx.toml --frequency 900MHz --side left", "'above' or 'below'"),
        ("composite --carriers 0 --level -25 --ip3 20", "carriers is 0"),
        ("composite --level -25 --ip3 20", "Give carriers"),
        ("composite --carriers 9 --level -25", "No intercept"),
        ("composite --carriers 9 --ip3 20", "level is missing"),
        ("composite --carriers 9 --level -25 --total 0 --ip3 20", "not both"),
        ("composite --carriers 9 --level -25 --ip2 20", "where the carriers lie"),
        ("composite --carriers 9 --level -25 --ip3 20 --first 1MHz", "incomplete"),
        ("composite --density -90 --bandwidth 0 --ip3 20", "bandwidth is 0"),
        ("products 1GHz 1000MHz", "Both tones"),
        ("products 0 1GHz", "f1 is 0"),
        ("products 1GHz 2GHz --order 1000", "Use 2 to 25"),
    ],
)
def test_impossible_input(line, message):
    done = calc(line)
    assert done.exit_code == 2
    assert message in done.output
