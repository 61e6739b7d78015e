from labmeas.results import Result, Rung, Term
from labmeas.runs.fits import fit_level_sweeps


def sweep(*terms):
    """20 dB of gain and IIP3 +5 dBm on the upper side; the lower product is never seen."""
    points = {}
    for index, level in enumerate(range(-36, -27, 2)):
        upper = Rung(level, level + 20, 3 * level + 10, -115, 3, "upper")
        lower = Rung(level, level + 20, None, -70, 3, "lower")
        points[index] = Result(
            method="in-band",
            order=3,
            status="ok",
            level_dbm=level,
            rungs=(lower, upper),
            uncertainty_terms=terms,
        )
    (fit,) = fit_level_sweeps(points, len(points))
    return fit


def test_a_fitted_bound_allows_for_the_instruments_errors():
    exact, real = sweep(), sweep(Term("analyzer level", 2.0, "data sheet"))
    assert exact.status == real.status == "bound"
    assert real.oip_dbm < exact.oip_dbm - 1
