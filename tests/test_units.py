import numpy as np
import pytest

from labmeas.errors import InputError
from labmeas.units import format_hz, parse


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("1e9", "Hz", 1e9),
        ("1GHz", "Hz", 1e9),
        ("1000 mhz", "Hz", 1e9),
        ("2,4 GHz", "Hz", 2.4e9),
        ("2,437 GHz", "Hz", 2.437e9),
        ("2 437 000 250", "Hz", 2437000250),
        ("1.001\u00a0MHz", "Hz", 1001000),
        ("１０ kHz", "Hz", 1e4),
        ("−20 dBm", "dBm", -20),
        ("- 20,5DBM", "dBm", -20.5),
        ("+3", "dB", 3),
        ("50 μs", "s", 50e-6),
        (np.float32(2), "dB", 2),
    ],
)
def test_quantities_as_people_type_them(text, unit, value):
    assert parse(text, unit) == value


@pytest.mark.parametrize(
    "value",
    ["", "GHz", "1 dBm", "1 2", "1.2.3", "1e999", "nan", float("inf"), 10**400, True, None],
    ids=lambda value: str(value)[:8],
)
def test_anything_else_is_refused_by_name(value):
    with pytest.raises(InputError, match=r"spacing: .* is not a value in Hz"):
        parse(value, "Hz", "spacing")


def test_a_comma_before_three_digits_is_ambiguous():
    with pytest.raises(InputError, match="ambiguous"):
        parse("2,400 MHz", "Hz")


@pytest.mark.parametrize("frequency_hz", [0.5, 999, 1e3, 70e6, 2437000250, 43999999999])
def test_a_printed_frequency_reads_back(frequency_hz):
    assert parse(format_hz(frequency_hz), "Hz") == frequency_hz


@pytest.mark.parametrize(
    ("text", "dbm"),
    [
        ("1 mW", 0),
        ("5W", 36.9897),
        ("0,5 w", 26.9897),
        ("100 µW", -10),
        ("1 nW", -60),
        ("1.5 kW", 61.7609),
        ("-3 dBW", 27),
    ],
)
def test_a_power_may_be_in_watts(text, dbm):
    assert parse(text, "dBm") == pytest.approx(dbm, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "unit", "why"),
    [
        ("0 W", "dBm", "above zero"),
        ("-10 mW", "dBm", "above zero"),
        ("1,500 mW", "dBm", "ambiguous"),
        ("5 W", "dB", "not a value in dB"),
        ("-60 dBc", "dBm", "not a value in dBm"),
    ],
)
def test_what_is_no_power_is_refused(text, unit, why):
    with pytest.raises(InputError, match=why):
        parse(text, unit)


def test_a_product_may_be_in_dbc():
    from labmeas.calc import intercept

    assert intercept(tone="100 mW", product="-35 dBc").oip_dbm == pytest.approx(20 + 35 / 2)
    with pytest.raises(InputError, match="Write '-35 dBc'"):
        intercept(tone=20, product="35 dBc")
