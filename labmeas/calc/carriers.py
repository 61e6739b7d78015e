"""Distortion of many carriers: closed forms, and exact counts where the frequencies are known."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from labmeas.calc.arguments import at_most_one, number, optional
from labmeas.calc.from_runs import Measured, measured_figures
from labmeas.core import composite as formula
from labmeas.core.beats import Beats, Channel, channels, check_plan_size, count_beats
from labmeas.core.checks import check_positive
from labmeas.core.power import to_db
from labmeas.errors import InputError
from labmeas.files.plan import read_plan
from labmeas.units import Quantity

_MOST_CARRIERS = 10**9  # any more is a slip, such as a frequency in its place
_FEW_CARRIERS = 30  # under this the closed forms are more than 0.5 dB high
_HEADROOM_DB = 15.0  # total power this close to IP3 puts the peaks into compression


@dataclass(frozen=True, kw_only=True)
class Composite:
    """The result of `composite`. Levels are at the port of the intercepts.

    A figure is None if an argument that it needs was not given.
    """

    carriers: int | None
    level_dbm: float | None  # of each carrier
    total_dbm: float
    ip3_dbm: float | None
    ip2_dbm: float | None

    # Closed forms, for equally spaced carriers.
    ctb_mid_dbc: float | None = None
    ctb_edge_dbc: float | None = None
    xmod_dbc: float | None = None
    npr_db: float | None = None
    ctb_mid_log_mode_dbc: float | None = None  # as a log-averaging analyzer reads it
    ctb_edge_log_mode_dbc: float | None = None

    # Counted, for the channel plan.
    ctb_worst_dbc: float | None = None
    cso_worst_dbc: float | None = None
    ctb_worst_log_mode_dbc: float | None = None
    cso_worst_log_mode_dbc: float | None = None
    window_hz: float | None = None
    channels: tuple[Channel, ...] = ()

    # The highest drive at which CTB and CSO both meet the target.
    target_dbc: float | None = None
    max_level_dbm: float | None = None
    max_total_dbm: float | None = None
    max_level_ctb_dbm: float | None = None
    max_level_cso_dbm: float | None = None
    max_level_xmod_dbm: float | None = None

    sources: tuple[str, ...] = ()  # which figures came from which run
    warnings: tuple[str, ...] = ()


def composite(
    *,
    carriers: int | None = None,
    level: Quantity | None = None,
    total: Quantity | None = None,
    density: Quantity | None = None,
    bandwidth: Quantity | None = None,
    ip3: Quantity | None = None,
    ip2: Quantity | None = None,
    run: str | Path | None = None,
    port: str = "output",
    first: Quantity | None = None,
    spacing: Quantity | None = None,
    plan: str | Path | Iterable[Quantity] | None = None,
    window: Quantity | None = None,
    target: Quantity | None = None,
    plot: str | Path | None = None,
) -> Composite:
    """Calculate the CTB, CSO, cross-modulation and noise power ratio of many equal carriers.

    Give the power in one of three ways: `level`, `total`, or `density` with `bandwidth`. With
    none of them, the figures are for the highest level that meets `target`. With a channel plan,
    which is `first` and `spacing` or else `plan`, every beat is counted.

    Args:
        carriers: The number of carriers.
        level: The level of each carrier in dBm, at the same port as the intercepts.
        total: The total power of all carriers, in dBm.
        density: The density of flat noise, in dBm/Hz.
        bandwidth: The bandwidth of that noise, in Hz.
        ip3: The third-order intercept, in dBm.
        ip2: The second-order intercept, in dBm. CSO needs it, and a channel plan.
        run: A run folder that supplies the intercepts which are not given.
        port: "input" or "output": which intercepts to take from `run`.
        first: The frequency of the lowest of evenly spaced carriers, in Hz.
        spacing: The spacing of those carriers, in Hz.
        plan: A file of carrier frequencies, or a list of them.
        window: Beats this close together add up as one cluster. The default is a fiftieth of the
            median spacing.
        target: The CTB and CSO to meet, in dBc. The sign does not matter.
        plot: A .png, .svg or .pdf file for a plot of each channel. It needs a channel plan.

    Returns:
        A `Composite`, whose fields are the keys of `labmeas calc composite --json`.

    Raises:
        InputError: An argument is missing or impossible, two arguments conflict, or `plan` or
            `run` cannot be used.
        StorageError: The plot cannot be written.

    Examples:
        >>> round(composite(carriers=100, level=-25, ip3=20).ctb_edge_dbc, 2)
        -50.0
    """
    measured = _intercepts(optional(ip3, "dBm", "ip3"), optional(ip2, "dBm", "ip2"), run, port)
    ip3_dbm, ip2_dbm = measured.values.get("ip3"), measured.values.get("ip2")
    if carriers is not None and not (2 <= carriers <= _MOST_CARRIERS and carriers == int(carriers)):
        raise InputError(f"carriers is {carriers}. Give a whole number from 2 up.")
    beats = _beats(carriers, first, spacing, plan, window)
    if beats is None and (ip3_dbm is None or plot is not None):
        raise InputError(
            f"{'CSO' if plot is None else 'The plot'} depends on where the carriers lie. "
            "Give first and spacing, or a plan."
        )
    count = carriers if beats is None else len(beats.frequency_hz)
    total_dbm = _total_dbm(count, level, total, density, bandwidth)
    target_db = optional(target, "dB", "target")
    target_dbc = None if target_db is None else -abs(target_db)  # specifications use both signs

    def at(total_dbm: float) -> Composite:
        return _with_target(_distortion(total_dbm, count, ip3_dbm, ip2_dbm, beats), target_dbc)

    if total_dbm is None:
        total_dbm = at(0.0).max_total_dbm
    if total_dbm is None:
        raise InputError(
            "The level is missing. Give level, or total, or density and bandwidth. You can also "
            "give only a target, if the plan has beats in its channels."
        )
    found = at(total_dbm)
    found = replace(found, sources=measured.sources, warnings=measured.warnings + _warnings(found))
    if plot is not None:
        from labmeas.report import calc_plots, style

        style.save_figure(calc_plots.composite_plot(found.channels, target_dbc), Path(plot))
    return found


def _intercepts(
    ip3_dbm: float | None, ip2_dbm: float | None, run: str | Path | None, port: str
) -> Measured:
    """The values "ip3" and "ip2": as given, or else as the run measured them at `port`."""
    if port not in ("input", "output"):
        raise InputError(f"port is '{port}'. Use 'input' or 'output'.")
    given = {"ip3": ip3_dbm, "ip2": ip2_dbm}
    values = {name: value for name, value in given.items() if value is not None}
    measured = Measured({}, (), ())
    if run is not None:
        prefix = "i" if port == "input" else "o"
        missing = {f"{prefix}{name}_dbm": name for name in given if name not in values}
        measured = measured_figures([Path(run)], list(missing))
        values |= {missing[figure]: value for figure, value in measured.values.items()}
    if not values:
        raise InputError("No intercept is known. Give ip3 or ip2, or a run that measured one.")
    return replace(measured, values=values)


def _beats(
    carriers: int | None,
    first: Quantity | None,
    spacing: Quantity | None,
    plan: str | Path | Iterable[Quantity] | None,
    window: Quantity | None,
) -> Beats | None:
    """The beats in each channel of the plan. None if no frequencies were given."""
    at_most_one(plan=plan, first=first if spacing is None else spacing)
    if isinstance(plan, str | Path):
        frequencies_hz = read_plan(Path(plan))
    elif plan is not None:
        frequencies_hz = np.array([number(each, "Hz", "plan") for each in plan])
    elif first is None and spacing is None and window is None:
        return None
    elif first is None or spacing is None or carriers is None:
        raise InputError("The channel plan is incomplete. Give carriers, first and spacing.")
    else:
        check_plan_size(carriers)
        spacing_hz = number(spacing, "Hz", "spacing")
        check_positive(spacing=spacing_hz)
        frequencies_hz = number(first, "Hz", "first") + spacing_hz * np.arange(carriers)
    if carriers not in (None, len(frequencies_hz)):
        raise InputError(
            f"The plan has {len(frequencies_hz)} carriers, not {carriers}. Leave out carriers."
        )
    return count_beats(frequencies_hz, optional(window, "Hz", "window"))


def _total_dbm(
    carriers: int | None,
    level: Quantity | None,
    total: Quantity | None,
    density: Quantity | None,
    bandwidth: Quantity | None,
) -> float | None:
    """The total drive, in whichever way it was given. None if it was not."""
    at_most_one(level=level, total=total, density=density)
    if (density is None) != (bandwidth is None):
        raise InputError("Noise needs a density and a bandwidth. Give both, or neither.")
    if density is not None and bandwidth is not None:
        if isinstance(density, str):
            density = re.sub(r"/\s*hz\s*$", "", density, flags=re.IGNORECASE)
        bandwidth_hz = number(bandwidth, "Hz", "bandwidth")
        check_positive(bandwidth=bandwidth_hz)
        return formula.total_power_dbm(number(density, "dBm", "density"), bandwidth_hz)
    if level is None:
        return optional(total, "dBm", "total")
    if carriers is None:
        raise InputError(
            "A level per carrier needs the number of carriers. Give carriers, or a plan."
        )
    return formula.total_power_dbm(number(level, "dBm", "level"), carriers)


def _distortion(
    total_dbm: float,
    carriers: int | None,
    ip3_dbm: float | None,
    ip2_dbm: float | None,
    beats: Beats | None,
) -> Composite:
    """Every figure that the known intercepts give at this drive."""
    level_dbm = None if carriers is None else total_dbm - to_db(float(carriers))
    found = Composite(
        carriers=carriers,
        level_dbm=level_dbm,
        total_dbm=total_dbm,
        ip3_dbm=ip3_dbm,
        ip2_dbm=ip2_dbm,
    )
    if ip3_dbm is not None:
        mid = formula.ctb_mid_dbc(total_dbm, ip3_dbm)
        edge = formula.ctb_edge_dbc(total_dbm, ip3_dbm)
        found = replace(
            found,
            ctb_mid_dbc=mid,
            ctb_edge_dbc=edge,
            xmod_dbc=formula.xmod_dbc(total_dbm, ip3_dbm),
            npr_db=formula.npr_db(total_dbm, ip3_dbm),
            ctb_mid_log_mode_dbc=_log_mode(mid),
            ctb_edge_log_mode_dbc=_log_mode(edge),
        )
    if beats is None or level_dbm is None:
        return found
    rows = channels(beats, level_dbm, ip3_dbm, ip2_dbm)
    ctb = max((row.ctb_dbc for row in rows if row.ctb_dbc is not None), default=None)
    cso = max((row.cso_dbc for row in rows if row.cso_dbc is not None), default=None)
    return replace(
        found,
        ctb_worst_dbc=ctb,
        cso_worst_dbc=cso,
        ctb_worst_log_mode_dbc=_log_mode(ctb),
        cso_worst_log_mode_dbc=_log_mode(cso),
        window_hz=beats.window_hz,
        channels=rows,
    )


def _log_mode(distortion_dbc: float | None) -> float | None:
    return None if distortion_dbc is None else distortion_dbc + formula.LOG_MODE_DB


def _with_target(found: Composite, target_dbc: float | None) -> Composite:
    """`found` with the highest drives at which each kind of distortion meets the target."""
    if target_dbc is None:
        return found

    def highest(order: int, drive_dbm: float | None, now_dbc: float | None) -> float | None:
        if drive_dbm is None or now_dbc is None:
            return None
        return formula.max_level_dbm(order, drive_dbm, now_dbc, target_dbc)

    ctb_dbc = found.ctb_worst_dbc if found.channels else found.ctb_mid_dbc

    def both(drive_dbm: float | None) -> float | None:
        limits = (highest(3, drive_dbm, ctb_dbc), highest(2, drive_dbm, found.cso_worst_dbc))
        return min((limit for limit in limits if limit is not None), default=None)

    return replace(
        found,
        target_dbc=target_dbc,
        max_level_dbm=both(found.level_dbm),
        max_total_dbm=both(found.total_dbm),
        max_level_ctb_dbm=highest(3, found.level_dbm, ctb_dbc),
        max_level_cso_dbm=highest(2, found.level_dbm, found.cso_worst_dbc),
        max_level_xmod_dbm=highest(3, found.level_dbm, found.xmod_dbc),
    )


def _warnings(found: Composite) -> tuple[str, ...]:
    warnings = []
    if found.ip3_dbm is not None and found.total_dbm > found.ip3_dbm - _HEADROOM_DB:
        warnings.append(
            f"The total power, {found.total_dbm:.1f} dBm, is not at least {_HEADROOM_DB:g} dB "
            "below IP3. The device will compress, so these small-signal figures do not hold. "
            "Lower the level."
        )
    if not found.channels and found.ip2_dbm is not None:
        warnings.append("CSO depends on where the carriers lie. Give first and spacing, or a plan.")
    if not found.channels and (found.carriers or _FEW_CARRIERS) < _FEW_CARRIERS:
        warnings.append(
            f"With fewer than {_FEW_CARRIERS} carriers, the formulas overstate CTB by 0.5 dB or "
            "more. Give first and spacing for exact counts."
        )
    return tuple(warnings)
