"""Quantities as engineers type them: `1e9`, `"1 GHz"`, `"2,4 ghz"`, `"-20 dBm"`, `"5 W"`."""

import math
import re
from decimal import Decimal
from numbers import Real
from typing import Literal

from labmeas.errors import InputError

Unit = Literal["Hz", "dB", "dBm", "s", "K"]
Quantity = float | str

# Case is ignored, so "mhz" is megahertz: nobody tunes a generator in millihertz.
_SCALES: dict[Unit, dict[str, str]] = {
    "Hz": {"hz": "1", "khz": "1e3", "mhz": "1e6", "ghz": "1e9", "k": "1e3", "m": "1e6", "g": "1e9"},
    "dB": {"db": "1", "dbc": "1"},
    "dBm": {"dbm": "1"},
    "s": {"s": "1", "ms": "1e-3", "us": "1e-6", "\u00b5s": "1e-6", "ns": "1e-9", "min": "60"},
    "K": {"k": "1"},
}
# A power in watts, as milliwatts. Nobody drives a DUT with megawatts, so "MW" is milliwatts.
_WATTS = {"kw": "1e6", "w": "1e3", "watt": "1e3", "watts": "1e3", "mw": "1"}
_WATTS |= {"uw": "1e-3", "\u00b5w": "1e-3", "nw": "1e-6", "pw": "1e-9"}
_DBM_AT_0_DBW = 30.0
_READING_DIGITS, _MOST_DECIMALS = 4, 9
_EXAMPLES = {
    "Hz": "'1 GHz'",
    "dB": "'7 dB'",
    "dBm": "'-20 dBm' or '10 mW'",
    "s": "'5 s'",
    "K": "'290 K'",
}
_QUANTITY = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d{1,3})?)([^\d.,]*)")
_LOOK_ALIKES = {
    **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63", "-"),
    **dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " "),
    **dict.fromkeys("\u200b\u200e\u200f\u2060", ""),
    **{chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)},  # full-width forms
    "\u03bc": "\u00b5",
}


def plain_signs(text: str) -> str:
    """`text` without the look-alikes that word processors put in for plain characters."""
    if not text.isascii():
        for fancy, plain in _LOOK_ALIKES.items():
            text = text.replace(fancy, plain)
    return text


def printable(text: str) -> str:
    """A user's text without the control characters that a terminal would obey."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def parse(value: object, unit: Unit, name: str = "") -> float:
    """The value in `unit`. A bare number is in that unit; `name` goes into the error.

    >>> parse("2,4 GHz", "Hz"), parse("10 W", "dBm")
    (2400000000.0, 40.0)
    """
    quoted = f"{name}: {value!r}" if name else repr(value)
    number = math.nan
    if isinstance(value, str):
        number = _from_text(value, unit, quoted)
    elif isinstance(value, Real) and not isinstance(value, bool):
        number = math.inf if isinstance(value, int) and value.bit_length() > 1000 else float(value)
    if not math.isfinite(number):
        raise InputError(f"{quoted} is not a value in {unit}. Write it like {_EXAMPLES[unit]}.")
    return number


def is_dbc(value: object) -> bool:
    """Whether this is typed as a level against the carrier, such as "-60 dBc"."""
    return isinstance(value, str) and plain_signs(value).lower().strip().endswith("dbc")


def _from_text(value: str, unit: Unit, quoted: str) -> float:
    """Read a typed quantity in `unit`. Returns NaN if the text is not such a quantity."""
    text = plain_signs(value).lower().strip()
    text = re.sub(r"(?<=\d)[\s_](?=\d{3}(?!\d))", "", text)  # digit groups: 2 437 000 250
    if not (match := _QUANTITY.fullmatch(re.sub(r"^([+-])\s+", r"\1", text))):
        return math.nan
    digits, typed_unit = match[1], match[2].strip()
    number = Decimal(digits.replace(",", "."))
    if unit == "dBm" and typed_unit == "dbw":
        return float(number) + _DBM_AT_0_DBW
    in_watts = unit == "dBm" and typed_unit in _WATTS
    if not (scale := (_WATTS if in_watts else {"": "1", **_SCALES[unit]}).get(typed_unit)):
        return math.nan
    may_be_thousands = in_watts or (unit == "Hz" and float(scale) < 1e9)
    if may_be_thousands and re.fullmatch(r"\+?[1-9]\d{0,2},\d{3}", digits):
        raise InputError(
            f"{quoted} is ambiguous: the comma may mark thousands or decimals. "
            "Leave the comma out, or write a decimal point."
        )
    number *= Decimal(scale)
    if in_watts and number <= 0:
        raise InputError(f"{quoted} is not a power: watts must be above zero. Did you mean dBm?")
    return float(10 * number.log10() if in_watts else number)


def format_reading(value: float) -> str:
    """Format a value that is not in dB, such as a current, to four significant digits.

    >>> format_reading(0.061), format_reading(12345.6), format_reading(0)
    ('0.06100', '12346', '0')
    """
    decimals = _READING_DIGITS - 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:z.{max(decimals, 0)}f}" if abs(decimals) <= _MOST_DECIMALS else f"{value:.4g}"


def format_hz(frequency_hz: float) -> str:
    """The shortest text that keeps the frequency to a hertz or better.

    >>> format_hz(2437000250)
    '2.43700025 GHz'
    """
    for scale, unit in ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")):
        if abs(frequency_hz) >= scale:
            return f"{round(frequency_hz) / scale:.11g} {unit}"
    return f"{frequency_hz:.4g} Hz"
