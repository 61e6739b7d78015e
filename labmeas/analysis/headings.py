"""What a column's heading says. `reading.py` weighs that against the rest of the evidence."""

import re
from typing import Literal

import numpy as np

from labmeas.files.cells import HIGHEST_DB, HZ_PER_UNIT, own_part
from labmeas.files.table import Column

Kind = Literal[
    "drive",
    "tone",
    "product",
    "side",  # only "lower" or "upper"
    "level",  # only "power" or "level"
    "gain",
    "intercept",  # that the file's author worked out
    "frequency",
    "spacing",
    "setting",  # of the DUT, so that another value is another measurement
    "aside",  # of the bench or the log, which may change within one sweep
    "reading",  # measured or worked out, and never a reason to split a sweep
    "other",
]

TIME_UNITS = ("s", "ms", "us")

# Matched against a heading's words in lower case: "P_in" is "p in", "IM3Low" is "im 3 low".
_INTERCEPT = r"\b([io]?ip \d|ip|[io]?[st]oi|intercept)\b"
_READING = (
    r"\b(noise|floor|nf|snr|slope|fit\w*|ideal|calc\w*|th?.[o\u00f3]r\w*|expected|predicted|extrap\w*|std"
    r"|err\w*|limit|[io]?p 1 d ?b|compression|pae|eff\w*|current|i(cc|dd|ds?|c|dc)|pdc|phase"
    r"|harmonic|hd \d|acl?p?r|evm)\b|\bimd? \d .*\bimd? \d"
)
_ASIDE = (
    r"\b(att\w*|loss|ref|[rv]?bw|span|notes?|comments?|remarks?|status|valid|result|index|idx|no"
    r"|nr|n|step|point|row|time\w*|date|unnamed)\b"
)
_LO = r"^(p|pwr|power|f|freq\w*)? ?lo( (power|pwr|level|drive|in|freq\w*))*$"
_SUPPLY = r"\b(v ?(cc|dd|ds?|gs?|gg|ee|ss|ce|bias|ctrl|sup\w*)|supply|bias)\b"
_TEMPERATURE = r"\b(temp\w*|t (amb|case)\w*)\b|^t\b( c)?$"
_SETTING = r"\b(dut|serial|sn|device|corner|mode|band|channel|setting|state)\b"
_PRODUCT = (
    r"\b((p|o|to|so)?imd?([lu]|lo|hi|low|high|lower|upper)?(?! 1\b)|intermod\w*|products?"
    r"|\d f [12] .*f [12]|f [12] [+-] f [12]|\d (rd|nd|th)|(second|fifth) order|third|pwr [3579]"
    r"|pwr 2 (lo|hi)|c i|imr)\b"
)
_HARMONIC = r"\b[2-9] f [12]\b"  # with no other tone after it
_AT_INPUT = r"\bin$|\binput referred\b"
_OUTPUT = r"\b([pv]?out|output|pdel|pload|rfout|ausgang\w*|salida|sortie)\b"
_INPUT = r"\b([pv]?in|pi|pavs?|rfin|input|eingang\w*|entrada|entr.e)\b"
_GENERATOR = r"\b(drive|gen|generator|v?sg|siggen|source|src|stimulus)\b"
_ONE_TONE = r"\b(p?tones?|p?fund\w*|carriers?|main|(p|p?f|p?imd?) [12]|1 st|first order)\b"
_LOWER = r"\b(lower|low|lo|l|imd?l\w*|left|lsb|minus|below$|diff\w*|[2-9] f 1|f 2 - f 1)\b|-$"
_UPPER = r"\b(upper|up|high|higher|hi|u|h|r|imd?[uh]\w*|right|usb|plus|above|sum|[2-9] f 2)\b|\+"
_LINE = r"\b(m(ar)?ke?r|sig|side\w*|peak|line|ampl\w*)\b"
_A_STATE = r"\b(low|lo|high|hi) (gain|band|bias|current|temp\w*|linearity|(power )?mode)\b"
_FREQUENCY = r"^f( ?(c|0|in|rf))?$|fre[qk]|spacing"
_SPACING = r"spacing|delta|offset|separation|\bdf\b"
_ORDINALS = {"second": 2, "third": 3, "fifth": 5}

PER_TONE = r"\b(per|each|one|single) (tone|carrier)\b|\bscl\b"
TOTAL = r"\b(p?tot(al)?|(both|sum of( the| both)?( two| 2)?) tones|composite|combined|dcl)\b"
PEP = r"\b(p?pep|peak envelope)\b"
OF_LEVELS = r"\b(units?|levels?|powers?|amplitudes?|values|data|all|y)\b"
_BASIS_UNCLEAR = r"\b(p?avg|average|mean|peak|pk|meter|sensor)\b"
_MAY_BE_BOTH_TONES = r"\b(sum|(2|two|dual)( -)? tones?)\b"

_KINDS: tuple[tuple[Kind, str], ...] = (  # the first that matches
    ("intercept", _INTERCEPT),
    ("reading", _READING),
    ("setting", f"{_LO}|{_SUPPLY}|{_TEMPERATURE}"),
    ("aside", r"\b(att\w*|loss|ref)\b"),
    ("level", r"^indep\b|\w x$"),  # a simulator's name for what it sweeps
    ("product", _PRODUCT),
    ("reading", _HARMONIC),
    ("other", r"\b(sa|analy[sz]er) in"),  # the analyzer's input is not the DUT's
    ("gain", r"^(gain|g|s 21|(conv\w*|power) gain)$"),
    ("drive", rf"(?!.*{_OUTPUT}).*({_INPUT}|{_GENERATOR})"),
    ("tone", rf"{_OUTPUT}|\b(po|signal)\b|{_ONE_TONE}(?<!per tone)"),
    ("side", r"\b(lower|upper|lsb|usb)\b"),
    ("level", rf"\b(level|(rf)?power|pwr|pegel)\b|^(p|p? ?[ri]f)$|{PER_TONE}|{PEP}"),
    ("setting", _SETTING),
    ("aside", _ASIDE),
)
# What a column against frequency may hold, other than a spectrum.
_QUANTITIES = {
    "S-parameters": r"\bs [1-4]{2}\b|\bs [1-4] [1-4]\b|\bv?swr\b|return loss",
    "intercepts that are already worked out": _INTERCEPT,
    "compression points": r"\b[io]?p 1 d ?b\b",
    "noise figures": r"\bnf\b|noise figure",
    "gains or losses": r"\b(gain|loss|attenuation)\b",
    "limits": r"\b(limit|margin)\b",
    "phases": r"\b(phase|deg|degrees)\b",
}


def words(text: str) -> str:
    """A heading as words in lower case.

    >>> words("IM3Low"), words("P_fund"), words("2f1-f2")
    ('im 3 low', 'p fund', '2 f 1 - f 2')
    """
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z])", " ", text)
    found = " ".join(re.findall(r"[^\W\d_]+|\d+|[+-]", text.lower()))
    found = re.sub(r"\bpwrmain(lo|hi)?(in)?\b", r"pwr main \1 \2", found).strip()  # in any case
    return re.sub(r"(?<=[a-z]) - (?=\w)", " ", found)  # a hyphen, not a minus


def kind(column: Column) -> Kind:
    """What a column holds, by its heading and its unit."""
    text = words(column.name)
    if column.numeric and is_frequency(column):
        if re.search(_LO, text):
            return "setting"
        if re.search(rf"{_PRODUCT}|{_HARMONIC}|\b(if|[rv]?bw|span|fft|rate)\b", text):
            return "aside"
        if column.unit or re.search(f"{_FREQUENCY}|{_ONE_TONE}|{_SPACING}|^$", text):
            return "spacing" if re.search(_SPACING, text) else "frequency"
    if column.unit in (*TIME_UNITS, "%"):
        return "reading" if column.unit == "%" else "aside"
    if column.unit.startswith("dB"):  # "Pout at Vcc 5 V" is no supply
        text = re.sub(f"{_SUPPLY}|{_TEMPERATURE}", "", text)
    found = kind_of_words(text)
    if not column.numeric and found not in ("setting", "aside"):
        return "other"
    return "reading" if found == "product" and re.search(_AT_INPUT, text) else found


def kind_of_words(text: str) -> Kind:
    return next((name for name, pattern in _KINDS if re.search(pattern, text)), "other")


def roles_in(text: str) -> set[str]:
    """The roles that some words name. A final "in" only leads up to the unit."""
    parts = re.split(r"\b(?:and|vs|versus|against)\b", re.sub(r"\bin$", "", words(text)))
    kinds = [kind_of_words(part.strip()) for part in parts]
    return {role for role in ("drive", "tone", "product") if role in kinds}


def is_frequency(column: Column) -> bool:
    """Whether a column holds frequencies, by its unit, its heading or the size of its numbers."""
    if column.unit:
        return column.unit in HZ_PER_UNIT
    large = len(column.sample) and np.median(column.sample) > HIGHEST_DB
    return bool(large or re.search(_FREQUENCY, words(column.name)))


def other_quantity(column: Column) -> str:
    """What the column holds, if that is no level and no frequency."""
    text = words(column.name)
    found = (name for name, pattern in _QUANTITIES.items() if re.search(pattern, text))
    return "" if column.unit in HZ_PER_UNIT else next(found, "")


def order(column: Column) -> int | None:
    """The order of the product that a heading names, if it names one."""
    text = words(column.name)
    if match := re.search(r"\b(?:[po]?im[dr]?|pwr|c i) (\d+)|\b(\d) (?:rd|nd|th)\b", text):
        return number if (number := int(match[1] or match[2])) > 1 else None
    if match := re.search(r"\b(?:(\d) )?f [12] [+-] (?:(\d) )?f [12]", text):
        return int(match[1] or 1) + int(match[2] or 1)
    return next((number for word, number in _ORDINALS.items() if word in text), None)


def side(column: Column) -> str:
    """Whether a heading names the "lower" or the "upper" line; empty if it names neither."""
    text = re.sub(_A_STATE, "", words(column.name))
    if match := re.search(r"(\d) f ([12]) - (?:\d )?f [12]", text):
        return "lower" if match[2] == "1" else "upper"
    return "lower" if re.search(_LOWER, text) else "upper" if re.search(_UPPER, text) else ""


def counts_lines(column: Column) -> bool:
    """Whether a 1 or 2 in the heading may count the lines, as in "Pout 2" but not "Pout DUT2"."""
    counted = re.search(r"\b([^\W\d]{2,}) [12]\b", words(column.name))
    if not counted or re.search(f"{_FREQUENCY}|{_ONE_TONE}|{_LINE}", counted[0]):
        return True
    return kind_of_words(counted[1]) in ("drive", "tone", "product", "level")


def basis(column: Column) -> str:
    """The basis that a heading names. It is "unclear" for a word like "average", or empty."""
    text = words(f"{column.name} {own_part(column.heading)}")
    for name, pattern in (("pep", PEP), ("per-tone", PER_TONE), ("total", TOTAL)):
        if re.search(pattern, text):
            return name
    if re.search(_ONE_TONE, re.sub(_MAY_BE_BOTH_TONES, "", text)):
        return "per-tone"
    if re.search(_MAY_BE_BOTH_TONES, text):
        return "unclear"
    return "per-tone" if side(column) else "unclear" if re.search(_BASIS_UNCLEAR, text) else ""


def is_voltage(column: Column) -> bool:
    """Whether a column holds volts: by its unit, or by a heading like "Vin" and no negatives."""
    if column.unit:
        return "V" in column.unit and not column.unit.startswith("dB")
    named = re.search(r"^v(in|out)?\b|\b(v|volt\w*)\b", words(column.name))
    return bool(named and (column.sample >= 0).all())


def is_at_the_dut(column: Column) -> bool:
    """Whether a drive is the DUT's input, and not a generator's setting."""
    text = words(column.name)
    return bool(re.search(_INPUT, text)) and not re.search(rf"{_GENERATOR}|\bset\b", text)


def jitter(column: Column) -> tuple[float, float]:
    """By how much readings of one setting may differ: a share of the value, and an amount."""
    text = words(column.name)
    if re.search(_TEMPERATURE, text):
        return 0.0, 2.0
    return (0.01, 0.0) if re.search(_SUPPLY, text) or is_voltage(column) else (0.0, 0.0)
