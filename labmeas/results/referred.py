"""A receiver that is its own meter has no output in dBm, so its results are for its input."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from labmeas.results.point import Result, Rung, Spectrum, Term

_AT_OUTPUT = (
    *("oip_dbm", "oip_lower_dbm", "oip_upper_dbm", "oip_mean_dbm", "oip2_dbm", "oip_at_level_dbm"),
    *("gain_db", "op1db_dbm", "tone_dbm", "virtual_tone_dbm", "total_dbm", "pep_dbm", "floor_dbm"),
    *("product_dbm", "product_lower_dbm", "product_upper_dbm"),
    *("oip_uncertainty_db", "output_uncertainty_db"),
)


def referred_to_input(result: Result, receiver: str) -> Result:
    """The result of a receiver of this kind, whose output figures came on its own scale.

    Those become unknown. The rungs and the spectrum become the input levels that would equal them.
    """
    gain_db, product_dbm = result.gain_db, result.product_input_dbm
    if product_dbm is None and gain_db is not None and result.product_dbm is not None:
        product_dbm = result.product_dbm - gain_db
    unknown: dict[str, Any] = dict.fromkeys(_AT_OUTPUT)
    return replace(
        result,
        receiver=receiver,
        product_input_dbm=product_dbm,
        uncertainty_db=result.iip_uncertainty_db or result.uncertainty_db,
        uncertainty_terms=_terms(result.uncertainty_terms),
        rungs=() if gain_db is None else tuple(_rung(rung, gain_db) for rung in result.rungs),
        spectrum=None if gain_db is None else _spectrum(result.spectrum, gain_db),
        bounds={name: sign for name, sign in result.bounds.items() if name not in unknown},
        budgets={n: _terms(terms) for n, terms in result.budgets.items() if n not in unknown},
        **unknown,
    )


def _terms(terms: Iterable[Term]) -> tuple[Term, ...]:
    return tuple(
        replace(term, name=term.name.replace("analyzer", "receiver"))
        for term in terms
        if term.port != "output" and "analyzer's" not in term.name
    )


def _rung(rung: Rung, gain_db: float) -> Rung:
    def less(level_db: float | None) -> float | None:
        return None if level_db is None else round(level_db - gain_db, 3)

    return replace(
        rung,
        tone_dbm=less(rung.tone_dbm),
        product_dbm=less(rung.product_dbm),
        floor_dbm=less(rung.floor_dbm),
    )


def _spectrum(spectrum: Spectrum | None, gain_db: float) -> Spectrum | None:
    if spectrum is None:
        return None
    return replace(spectrum, level_dbm=tuple(round(db - gain_db, 1) for db in spectrum.level_dbm))
