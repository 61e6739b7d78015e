import pytest

from labmeas.instruments import replies
from labmeas.instruments.replies import Fault


@pytest.mark.parametrize(
    ("reply", "unit", "value"),
    [
        ("+6.0000000000000000E+009", "Hz", 6e9),
        ("2.437 000 250 00GHz", "Hz", 2_437_000_250),
        ("900.5 MHz", "Hz", 900.5e6),
        ("9kHz", "Hz", 9e3),
        ("-1.00000000E+001", "dB", -10),
        ("-20.00 dBm", "dB", -20),
        ("450us", "s", 450e-6),
        ("+1", "", 1),
        ("OFF", "", 0),
    ],
)
def test_numbers_as_instruments_write_them(reply, unit, value):
    assert replies.number(reply, unit) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    "reply",
    ["", "9.91E+37", "nan", "inf", "-1.0E", "1_0", "-2 0", "-20;1", "-20,1", "1 GHz", "-4\0.5"],
)
def test_a_garbled_level_is_no_number(reply):
    with pytest.raises(Fault):
        replies.number(reply, "dB")


@pytest.mark.parametrize(
    "reply",
    ["-80,-81", "-80,-81,-82,-83", "-80,nan,-82", "-80,9.91e37,-82", "-80,,-82", "#x-1,-2,-3", ""],
)
def test_a_garbled_trace_is_no_trace(reply):
    with pytest.raises(Fault):
        replies.trace(reply, 3)


@pytest.mark.parametrize("reply", ["0", "2", "-1", "1.5"])
def test_only_one_means_complete(reply):
    with pytest.raises(Fault):
        replies.expect_complete(reply)
