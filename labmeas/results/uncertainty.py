"""The uncertainty, at 95 %, that goes with each figure of a result.

A result stores the budget of its main figures. The other figures are made of the same readings,
so their budgets are other selections of the same terms. Where that does not hold, the method
states the figure's terms in `Result.budgets`. No figure borrows the uncertainty of another.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Literal

from labmeas.results.bounds import relation
from labmeas.results.point import Result, Term

Port = Literal["both", "input", "output"]

# Of the terms that bear on both intercepts, these come from the tones, and not from the product.
_OF_THE_TONES = (
    *("analyzer linearity", "generator linearity", "level accuracy (assumed)"),
    *("tone balance", "gain drift", "gain change", "channel gain"),
)
_OF_THE_OUTPUT = ("analyzer", "output")  # the beginnings of terms' names
_OF_BOTH_GENERATORS = "input level, as calibrated"
_LEVEL_SCALE_DB = 1.0  # a level reading gives an MDS only if it is at least this sure
_SFDR_PER_DB = 2 / 3  # for each dB of IIP3, or of the noise floor


def uncertainty_db(result: Result, name: str) -> float:
    """The uncertainty of the field `name`. It is 0 for a setting or a bound, and if unknown."""
    if relation(result, name):
        return 0.0
    return _stated_db(result, name) or total_db(terms_of(result, name))


def terms_of(result: Result, name: str) -> list[Term]:
    """The budget of the field `name`. It is empty wherever `uncertainty_db` is 0."""
    if (
        relation(result, name)
        or name in result.monitors
        or "uncertainty" in name
        or "slope" in name
    ):
        return []
    if name in result.budgets:
        return list(result.budgets[name])
    rule = next((rule for starts, rule in _RULES if name.startswith(starts)), None)
    terms = rule(result) if rule else []
    if not terms and (stated_db := _stated_db(result, name)):
        return [Term("total", stated_db, "run")]
    return terms


def total_db(terms: Iterable[Term]) -> float:
    """Root sum of squares: the terms are independent."""
    return math.hypot(*(term.value_db or 0.0 for term in terms))


def _stated_db(result: Result, name: str) -> float | None:
    """The total that the result stores, if `name` is one of the figures that it is run for."""
    if "uncertainty" in name or name in result.budgets or name in result.monitors:
        return None
    if result.method == "imd":
        return result.uncertainty_db if name.endswith("_dbc") else None
    if result.method == "noise-figure":
        return result.uncertainty_db if name in ("nf_db", "noise_floor_dbm") else None
    at_input, at_output = ("ip1db", "op1db") if result.method == "compression" else ("iip_", "oip_")
    if name.startswith(at_input):
        return result.iip_uncertainty_db or result.uncertainty_db
    if name.startswith(at_output):
        return result.oip_uncertainty_db or result.uncertainty_db
    return None


def _scaled(terms: Iterable[Term], factor: float) -> list[Term]:
    return [replace(term, value_db=factor * (term.value_db or 0.0)) for term in terms]


def _at(result: Result, port: Port) -> list[Term]:
    """The terms that bear on this port alone, or on both."""
    terms = [term for term in result.uncertainty_terms if term.port == port]
    if terms or port == "both":
        return terms
    terms = [term for term in result.budgets.get("gain_db", ()) if term.port == port]
    level_db = result.input_uncertainty_db if port == "input" else result.output_uncertainty_db
    return terms or ([Term(f"{port} level", level_db, "data sheet", port)] if level_db else [])


def _slope(result: Result) -> int:
    """n - 1, by which a product's error is divided to give the intercept's error."""
    return max((result.order or 2) - 1, 1)


def _ratio(result: Result) -> list[Term]:
    """The terms of a product's level relative to the tones."""
    return _scaled(_at(result, "both"), 1 if result.method == "imd" else _slope(result))


def _intercept(result: Result, port: Port) -> list[Term]:
    return _scaled(_ratio(result), 1 / _slope(result)) + _at(result, port)


def _of_the_tones(result: Result) -> list[Term]:
    if result.method == "imd":  # its terms for both ports are those of the ratio
        return []
    return [term for term in _at(result, "both") if term.name in _OF_THE_TONES]


def _generator1(result: Result) -> list[Term]:
    """The terms of a receiver test's on-channel signal, which one generator gives alone.

    An intercept of odd order rests on the mean of both generators, which is better by root 2.
    """
    factor = math.sqrt(2) if (result.order or 0) % 2 else 1.0
    return [
        term if term.name == _OF_BOTH_GENERATORS else _scaled([term], factor)[0]
        for term in _at(result, "input")
    ]


def _gain(result: Result) -> list[Term]:
    """The terms of the gain: those of both ports' levels. The product's errors play no part."""
    if result.method == "noise-figure":  # its own budget has nothing on the output
        return []
    if result.method in ("virtual-tone", "desense"):
        output = [term for term in _at(result, "output") if term.name.startswith(_OF_THE_OUTPUT)]
        return _generator1(result) + output + _of_the_tones(result)
    return _at(result, "input") + _at(result, "output") + _of_the_tones(result)


def _compression_point(result: Result, port: Port) -> list[Term]:
    return _at(result, "both") + _at(result, port) if result.method == "compression" else []


def _noise(result: Result) -> list[Term]:
    """The terms of the noise, referred to the input."""
    if result.method == "noise-figure":
        return list(result.uncertainty_terms)
    if result.method == "desense" and result.receiver == "level":
        return [Term("scale of the reading", _LEVEL_SCALE_DB, "run"), *_generator1(result)]
    if result.method == "desense":  # the product is read in this noise, so its terms cover it
        return _at(result, "both") + _generator1(result)
    return list(result.budgets.get("nf_db", ()))


def _output_level(result: Result) -> list[Term]:
    return _at(result, "output") + _of_the_tones(result)


def _output_noise(result: Result) -> list[Term]:
    return _output_level(result) + [term for term in _noise(result) if term.source == "run"]


def _two_tone_range(result: Result) -> list[Term]:
    """(n - 1) / n of the intercept less the noise. What generator 1 adds to both partly cancels."""
    return _scaled(_intercept(result, "input"), _slope(result) / (_slope(result) + 1))


def _sfdr(result: Result) -> list[Term]:
    noise = _noise(result)
    return _scaled(_intercept(result, "input") + noise, _SFDR_PER_DB) if noise else []


def _dynamic_range(result: Result) -> list[Term]:
    """From the noise up to compression or distortion. The less certain of those two counts."""
    noise, tops = _noise(result), (terms_of(result, "ip1db_dbm"), _intercept(result, "input"))
    return noise + max(tops, key=total_db) if noise else []


# By the beginning of a field's name; the first that fits. A field without a rule is a setting.
_RULES: tuple[tuple[tuple[str, ...], Callable[[Result], list[Term]]], ...] = (
    (("iip_",), lambda result: _intercept(result, "input")),
    (("oip_",), lambda result: _intercept(result, "output")),
    (("imd_",), _ratio),
    (("gain_",), _gain),
    (("product_input",), lambda result: _ratio(result) + _at(result, "input")),
    (("product_",), lambda result: _ratio(result) + _at(result, "output")),
    (("tone_", "virtual_tone", "total_", "pep_"), _output_level),
    (("floor_",), _output_noise),
    (("ip1db",), lambda result: _compression_point(result, "input")),
    (("op1db",), lambda result: _compression_point(result, "output")),
    (("nf_", "noise_floor", "sensitivity", "mds_dbm"), _noise),
    (("two_tone_range",), _two_tone_range),
    (("sfdr",), _sfdr),
    (("dynamic_range",), _dynamic_range),
)
