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
    """Calculate the noise floor, sensitivity, dynamic range and SFDR of a device.

    Args:
        nf: The noise figure, in dB.
        bandwidth: The noise bandwidth, in Hz.
        gain: The small-signal gain, in dB. `oip3`, `oip2`, `op1db` and `plot` need it.
        iip3: The input third-order intercept, in dBm.
        oip3: The output third-order intercept, instead of `iip3`.
        iip2: The input second-order intercept, in dBm.
        oip2: The output second-order intercept, instead of `iip2`.
        op1db: The output 1 dB compression point, in dBm.
        snr: The lowest usable signal-to-noise ratio, in dB.
        ci: How far the products must stay below the tones, in dB. The upper limit and the
            dynamic range need it.
        temperature: The temperature of the noise floor, in K. `nf` must refer to it.
        plot: A .png, .svg or .pdf file for the intercept diagram.

    Returns:
        A `DynamicRange`, whose fields are the keys of `labmeas calc range --json`. A figure is
            None if an argument that it needs was not given.

    Raises:
        InputError: An argument is impossible, an intercept is given at both ports, or the gain
            is needed and missing.
        StorageError: The plot cannot be written.

    Examples:
        >>> round(dynamic_range(nf=2, bandwidth="10 MHz", iip3=21.5).sfdr_db, 2)
        82.32
    """
    at_most_one(iip3=iip3, oip3=oip3)
    at_most_one(iip2=iip2, oip2=oip2)
    gain_db = optional(gain, "dB", "gain")
    for name, value in {"oip3": oip3, "oip2": oip2, "op1db": op1db, "plot": plot}.items():
        if value is not None and gain_db is None:
            raise InputError(
                f"{name} uses levels at the output, so it needs the gain. Give gain too."
            )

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
