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
