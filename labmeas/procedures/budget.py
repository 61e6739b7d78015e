"""The data-sheet half of the uncertainty budget: what no reading of the run can show."""

import math
from collections.abc import Iterable

from labmeas.bench.reading import Accuracy
from labmeas.core.products import Product
from labmeas.results import Term
from labmeas.results.uncertainty import Port

# Linearity is specified over an instrument's whole range, and steps of a few dB repeat far better.
# If they are worse than this, the fit shows it, and widens its own uncertainty.
_BEST_STEP_DB, _WORST_STEP_DB = 0.015, 0.025

# The fields of `Accuracy` that each term is made from.
_RESTS_ON = {
    "generator level": ("generator_db",),
    "generator level, since calibration": ("generator_linearity_db",),
    "generator linearity": ("generator_linearity_db",),
    "input path loss": ("input_loss_db",),
    "input mismatch": ("input_mismatch_db",),
    "input level, as calibrated": ("analyzer_db", "output_loss_db"),
    "analyzer level": ("analyzer_db",),
    "analyzer linearity": ("analyzer_linearity_db",),
    "linearity": ("analyzer_linearity_db", "generator_linearity_db"),
    "output path loss": ("output_loss_db",),
    "output mismatch": ("output_mismatch_db",),
}


def product_terms(accuracy: Accuracy, product: Product) -> list[Term]:
    """The terms that the reading of a product adds to its intercept."""
    linearity_db = accuracy.analyzer_linearity_db / (product.order - 1)
    return [term(accuracy, "analyzer linearity", linearity_db), *output_terms(accuracy)]


def analyzer_repeatability_db(accuracy: Accuracy) -> float:
    """The standard deviation that the analyzer adds to each step's intercept."""
    return min(max(accuracy.analyzer_linearity_db / 10, _BEST_STEP_DB), _WORST_STEP_DB)


def generator_repeatability_db(accuracy: Accuracy) -> float:
    """The standard deviation that the generators add, where their tones are not read."""
    return min(accuracy.generator_linearity_db / 5, _WORST_STEP_DB)


def input_terms(
    accuracy: Accuracy, weights: tuple[float, float], port: Port = "input"
) -> list[Term]:
    """The terms of a figure that moves by `weights` dB per dB of each generator's level."""

    def each(name: str, values_db: tuple[float, float]) -> Term:
        value_db = math.hypot(*(w * u for w, u in zip(weights, values_db, strict=True)))
        return term(accuracy, name, value_db, port)

    terms = [each("input mismatch", accuracy.input_mismatch_db)]
    if not accuracy.calibrated:
        terms += [each("generator level", accuracy.generator_db)]
        return [*terms, each("input path loss", accuracy.input_loss_db)]
    # The calibration has tied both levels to the analyzer and its path.
    common_db = abs(sum(weights)) * math.hypot(accuracy.analyzer_db, accuracy.output_loss_db)
    linearity_db = accuracy.generator_linearity_db
    terms += [each("generator level, since calibration", (linearity_db, linearity_db))]
    return [*terms, term(accuracy, "input level, as calibrated", common_db, port)]


def output_terms(accuracy: Accuracy, port: Port = "output") -> list[Term]:
    return [
        term(accuracy, "analyzer level", accuracy.analyzer_db, port),
        term(accuracy, "output path loss", accuracy.output_loss_db, port),
        term(accuracy, "output mismatch", accuracy.output_mismatch_db, port),
    ]


def combined_db(terms: Iterable[Term], port: Port) -> float:
    """The root sum of squares of one port's terms. They are independent, and each is at 95 %."""
    return math.hypot(*(term.value_db for term in terms if term.port in ("both", port)))


def term(accuracy: Accuracy, name: str, value_db: float, port: Port = "both") -> Term:
    """A data-sheet term, marked as assumed if it rests on a figure that the user has not given."""
    assumed = any(field in accuracy.assumed for field in _RESTS_ON[name])
    return Term(name, value_db, "data sheet", port, assumed)
