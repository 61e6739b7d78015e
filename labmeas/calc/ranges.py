"""Noise floor, sensitivity and dynamic range from a device's declared figures."""

from pathlib import Path
from typing import Any

from labmeas.calc.arguments import at_most_one, number, optional
from labmeas.core import dynamic_range as equations
from labmeas.core.power import T0_K
from labmeas.errors import InputError
from labmeas.units import Quantity


def dynamic_range(
    *,
    nf: Quantity,
    bandwidth: Quantity,
    gain: Quantity | None = None,
    iip3: Quantity | None = None,
    oip3: Quantity | None = None,
    iip2: Quantity | None = None,
    oip2: Quantity | None = None,
    op1db: Quantity | None = None,
    snr: Quantity = 0.0,
    ci: Quantity | None = None,
    temperature: Quantity = T0_K,
    plot: str | Path | None = None,
) -> equations.DynamicRange:
    """Noise floor, sensitivity, dynamic range and SFDR; `plot` is the intercept diagram.

    >>> round(dynamic_range(nf=2, bandwidth="10 MHz", iip3=21.5).sfdr_db, 2)
    82.32
    """
    at_most_one(iip3=iip3, oip3=oip3)
    at_most_one(iip2=iip2, oip2=oip2)
    gain_db = optional(gain, "dB", "gain")
    for name, value in {"oip3": oip3, "oip2": oip2, "op1db": op1db, "plot": plot}.items():
        if value is not None and gain_db is None:
            raise InputError(f"{name} is at the output, so it needs the gain. Give gain too.")

    def at_input(order: int, iip: Quantity | None, oip: Quantity | None) -> float | None:
        if oip is None or gain_db is None:
            return optional(iip, "dBm", f"iip{order}")
        return number(oip, "dBm", f"oip{order}") - gain_db

    iip3_dbm, iip2_dbm = at_input(3, iip3, oip3), at_input(2, iip2, oip2)
    given: dict[str, Any] = {
        "gain_db": gain_db,
        "nf_db": number(nf, "dB", "nf"),
        "bandwidth_hz": number(bandwidth, "Hz", "bandwidth"),
        "op1db_dbm": optional(op1db, "dBm", "op1db"),
        "snr_db": number(snr, "dB", "snr"),
        "ci_db": optional(ci, "dB", "ci"),
        "temperature_k": number(temperature, "K", "temperature"),
    }
    found = equations.dynamic_range(iip_dbm={2: iip2_dbm, 3: iip3_dbm}, **given)
    if plot is not None:
        from labmeas.report import diagrams, style

        figure = diagrams.intercept_diagram(iip3_dbm=iip3_dbm, iip2_dbm=iip2_dbm, **given)
        style.save_figure(figure, Path(plot))
    return found
