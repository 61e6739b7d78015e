"""Numbers and units as they stand in the cells of a table."""

import re
from collections.abc import Iterable
from functools import lru_cache

HZ_PER_UNIT = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
LOWEST_HZ = 1e5  # frequencies with no unit that stay under this are more likely in kHz or MHz
HIGHEST_DB = 1000.0  # a larger number is not a level

# Units that no reader accepts are known too, so that they are refused and not taken for dBm.
_UNITS = (
    *HZ_PER_UNIT,
    *("dB", "dBm", "dBc", "dBFS", "dBW", "dBV", "dBmV", "dBuV", "dBmA", "dBuA", "dBpW"),
    *("kW", "W", "mW", "uW", "nW", "s", "ms", "us", "%", "V", "mV", "uV"),
    *(
        f"{volts}{kind}"
        for volts in ("V", "mV", "uV", "dBV", "dBmV", "dBuV")
        for kind in ("rms", "pk", "pp", "emf")
    ),
)
_SPELLINGS = {unit.lower(): unit for unit in _UNITS}
_SPELLINGS |= {"watt": "W", "watts": "W", "volt": "V", "volts": "V", "sec": "s"}

# A kind of volts, however it is spelt. "Peak" after dBuV or dBmV is left alone: it is a detector.
_VOLTS = r"(?<![a-z])((?:[mu\u00b5\u03bc]|db)?v)[ _]?"
_KINDS_OF_VOLTS = tuple(
    (re.compile(rf"{pattern}(?![a-z])", re.IGNORECASE), rf"\1{kind}")
    for kind, pattern in (
        ("pp", rf"{_VOLTS}(?:pk?|peak)[ _-]?(?:to[ _-])?(?:pk?|peak)"),
        ("pk", rf"{_VOLTS}(?:pk|peak)"),
        ("pk", r"(?<=[(\[])([mu\u00b5\u03bc]?v)p"),  # out of brackets, Vp may be a name
        ("emf", r"(?<![a-z])((?:db)?[mu\u00b5\u03bc]?v)[ _]?emf"),
    )
)

# The exponent is short enough for a float; marks between digits are sorted out later.
NUMBER = re.compile(
    r"([+-]?) ?((?:\d+(?:[.,]\d+|[ '\u2019_]\d{3})*\.?|[.,]\d+))(e[+-]?\d{1,3})? ?([^\d.,;|\t+-]*)",
    re.IGNORECASE | re.ASCII,
)
_BEFORE_UNIT = re.compile(r"\s+in\s+|[\s_/,.-]+|(?=d[Bb]|[kMG]Hz)")
# A unit as a word among others. Those of one letter are left out: they are too often no unit.
UNIT_IN_TEXT = re.compile(
    r"(?<![a-z])(db[^\W\d_]{0,5}(?:\s?/\s?(?:hz|m\b))?|[kmg]?hz|[mun\u00b5][wv]|kw"
    r"|[mu\u00b5]?v(?:rms|pk|pp|emf)|volts|watts)(?![a-z])",
    re.IGNORECASE,
)
# What makes the unit after it part of a value, as in "IM3 at -20 dBm" or "Pout_900MHz".
_VALUE = re.compile(r"([@=]|\bat|_at)[\s_]*[+-]?[\d.]+[\s_]?$|(^|[\s_(])[+-]?(\d[\d.]+ ?|\d)$")
_LONGEST_UNIT = 60  # characters, with such additions as "in dBm / resolution bandwidth"
_SUMMARY = re.compile(
    r"(total|sum|mean|average|avg|median|min|max|std\w*|slope|intercept|[io]?ip\d|toi)"
    r"( ?[(\[]\w+[)\]])? ?[:=]?",
    re.IGNORECASE,
)
_MISSING = re.compile(r"|-+|[+-]?(nan|inf(inity)?)|#?n[/.]?a\.?|none|null|\?|#[a-z/0]+[!?]", re.I)


def with_volts_spelt_out(text: str) -> str:
    """The text with each kind of volts as one word, in its standard spelling.

    >>> with_volts_spelt_out("Vout (mV p-p), Vin (V peak), level in dBuV EMF")
    'Vout (mVpp), Vin (Vpk), level in dBuVemf'
    """
    for pattern, spelling in _KINDS_OF_VOLTS:
        text = pattern.sub(spelling, text)
    return text


@lru_cache(maxsize=1024)  # a table may repeat its unit in every cell
def unit_of(text: str) -> str:
    """The unit that `text` is, in its standard spelling; empty when it is none.

    >>> unit_of("[DBM]"), unit_of("dB\u00b5V"), unit_of("dBm/Hz"), unit_of("Pin")
    ('dBm', 'dBuV', 'dBm/Hz', '')
    """
    word = re.sub(r"[\s()\[\]]", "", with_volts_spelt_out(text).lower().replace(" per ", "/"))
    # A micro sign, in any code page.
    word = re.sub(r"[^\x00-\x7f]{1,2}(?=[vwas](rms|pk|pp|emf)?$)", "u", word)
    level, _, per = word.partition("/")
    unit = _SPELLINGS.get(level, "")
    if per and per != "tone":
        return f"{unit}/{_SPELLINGS.get(per, per)}" if unit.startswith("dB") else ""
    return unit


def own_part(heading: str) -> str:
    """A heading without what it is plotted against, whose words and unit are another column's.

    >>> own_part("plot_vs(IM3, Pout_dBm)"), own_part("IM3 vs. Pin (dBm)"), own_part("indep(IM3, 1)")
    ('IM3', 'IM3', 'indep')
    """
    against = r"(?:plot_)?vs\((.*),[^,]*\)|(indep)\(.*\)|(.+?)\s+(?:vs\.?|versus)\s.*"
    match = re.fullmatch(against, heading, re.IGNORECASE)
    return next(filter(None, match.groups()), heading) if match else heading


def split_unit(heading: str) -> tuple[str, str]:
    """A heading's name and unit.

    >>> split_unit("Pin (dBm)"), split_unit("freq_mhz"), split_unit("Level / dBuV")
    (('Pin', 'dBm'), ('freq', 'MHz'), ('Level', 'dBuV'))
    >>> split_unit("IM3_dBc_low"), split_unit("Pout at 900 MHz")
    (('IM3_low', 'dBc'), ('Pout at 900 MHz', ''))
    """
    heading = with_volts_spelt_out(own_part(heading))
    if unit := unit_of(heading):
        return "", unit
    for bracket in re.finditer(r"[(\[]([^()\[\]]*)[)\]]", heading):
        if re.match(r"\s*[@+-]?\s*[\d.]+\s?[a-z]+\s*$", bracket[1], re.IGNORECASE):
            continue  # a value, such as "(900 MHz)"
        for word in (bracket[1], *re.split(r"[ ,]", bracket[1])):
            if unit := unit_of(word) or (word if re.fullmatch(r"(?i)db\S*", word) else ""):
                return heading.replace(bracket[0], " " + bracket[1].replace(word, "")).strip(), unit
    heading = re.sub(r"(?i)(dbm|dbc)_(per_)?hz", r"\1/Hz", heading)
    spaced = re.sub(r"(?<=[a-z])(?=dB)", " ", heading)
    words = [w for w in UNIT_IN_TEXT.finditer(spaced) if not _VALUE.search(spaced[: w.start()])]
    # In "P1dB_dBm" and "Pout_dBm_f1_MHz", the unit of a level is the one that counts.
    for word in sorted(words, key=lambda w: (w[0].lower() == "db", w[0][:2].lower() != "db")):
        if unit := unit_of(word[0]):
            before = re.sub(r"(\s+in)?[\s_/,.-]*$", "", spaced[: word.start()])
            after = re.sub(r"^/tone", " per tone", spaced[word.end() :])
            return (before + after).strip(" _"), unit
    for gap in _BEFORE_UNIT.finditer(heading, max(len(heading) - _LONGEST_UNIT, 0)):
        name, unit = heading[: gap.start()].strip(), unit_of(heading[gap.end() :])
        is_unit = len(unit) > 1 or unit == "W"  # "IM3 s" is no time
        if is_unit and not _VALUE.search(heading[: gap.end()]):
            return name, unit
    return heading.strip(), ""


def is_number(cell: str) -> bool:
    match = NUMBER.fullmatch(cell)
    return bool(match and (not match[4] or unit_of(match[4])))


def is_summary(text: str) -> bool:
    """Whether a row that starts with this cell sums up the rows above it."""
    return bool(_SUMMARY.fullmatch(text))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove. "1,234" and "1.234" prove none.

    >>> decimal_marks(["1.234", "7,5"]), decimal_marks(["1,000,000"])
    ({','}, {'.'})
    """
    proven = set()
    for cell in cells:
        match = NUMBER.fullmatch(cell)
        marks = re.findall(r"[.,]", match[2]) if match else []
        if not match or not marks:
            continue
        if marks.count(marks[-1]) > 1:
            proven.add("," if marks[-1] == "." else ".")
        elif match[1] == "-" or match[3] or not re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", match[2]):
            proven.add(marks[-1])
    return proven


def to_float(match: re.Match[str], decimal_mark: str) -> float | None:
    """A NUMBER's value; None when its other marks do not group thousands."""
    whole, _, fraction = match[2].partition(decimal_mark)
    fraction = fraction.replace(" ", "")
    grouped = re.fullmatch(r"\d*|[1-9]\d{0,2}(?:\D\d{2,3})*\D\d{3}", whole)
    if not grouped or (fraction and not fraction.isdigit()):
        return None
    digits = re.sub(r"\D", "", whole)
    return float(f"{match[1]}0{digits}.{fraction}{match[3] or ''}")
