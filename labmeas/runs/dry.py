"""The simulated DUT of a dry run, from what the procedure's `[dut]` says about the real one."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from labmeas.errors import InputError
from labmeas.files.lineup import build_stages, read_tables
from labmeas.procedures import Dut, Point
from labmeas.procedures.checks import output_level
from labmeas.procedures.point import RECEIVER_METHODS
from labmeas.results import Flag, Result
from labmeas.runs.procedure import Procedure
from labmeas.units import format_hz

Table = dict[str, Any]  # a bench file's [simulation]

# For figures that [dut] leaves out.
_GAIN_DB, _NF_DB, _IIP3_DBM = 20.0, 5.0, 5.0
_IP3_OVER_P1DB_DB = 9.6  # of a cubic curve, at the input
_IP2_OVER_IP3_DB = 25.0
_OIP3_OVER_LEVEL_DB = 20.0
_CHANNEL_HZ = 200e3
_CHANNELS_PER_SPACING = 5  # at least, so that the filter keeps the tones well out
_REJECTION_DB = 80.0
_ROUNDING_DB = 1.0  # by which a data sheet's OIP, IIP and gain may disagree


def simulation_table(procedure: Procedure) -> Table:
    """The `[simulation]` table that stands in for the user's bench."""
    first = procedure.point(0)
    if first.dut.lineup:
        return {"stage": lineup_stages(Path(procedure.source).parent / first.dut.lineup)}
    stage = _amplifier(first.dut, procedure.source, _least_oip3_dbm(procedure)) | _mixer(first.dut)
    if channel := _channel_filter(procedure):
        stage["filter"] = channel
    return {"stage": [stage]}


def lineup_stages(path: Path) -> list[dict[str, Any]]:
    """Read a lineup file's stages as plain data, so that the run does not need the file again."""
    tables, _ = read_tables(path)
    build_stages(tables, path)  # any error in it should name this file
    stages = [
        table.model_dump(by_alias=True, exclude_unset=True, exclude_none=True) for table in tables
    ]
    _name_files_in_full(stages, path.parent)
    return stages


def _name_files_in_full(stages: Iterable[dict[str, Any]], folder: Path) -> None:
    for stage in stages:
        if "touchstone" in stage:
            stage["touchstone"] = str((folder / stage["touchstone"]).resolve())
        _name_files_in_full(stage.get("branch", ()), folder)


def _least_oip3_dbm(procedure: Procedure) -> float:
    """The OIP3 with which a DUT that has no nominal figures reaches the highest `output_level`."""
    levels_dbm = [level for level in procedure.values("output_level") if level is not None]
    return max(levels_dbm, default=-math.inf) + _OIP3_OVER_LEVEL_DB


def with_advice(result: Result, point: Point, source: str) -> Result:
    """Reword a dry run's flag if it missed `output_level` with an assumed gain.

    The usual remedy, such as a higher `max_input`, would be wrong for the real DUT.
    """
    dut, target_dbm = point.dut, point.output_level_dbm
    if target_dbm is None or dut.lineup or _stated_gain_db(dut, source) is not None:
        return result
    advice = Flag(
        output_level.CODE,
        f"The output_level of {target_dbm:g} dBm was not reached with the {_GAIN_DB:g} dB of gain "
        "that a dry run assumes. State the DUT's gain, with 'gain' under [dut].",
    )
    flags = tuple(advice if flag.code == advice.code else flag for flag in result.flags)
    return replace(result, flags=flags)


def _stated_gain_db(dut: Dut, source: str) -> float | None:
    """`gain`, or else the difference of an output and an input intercept."""
    gain_db = dut.gain_db
    for order, iip, oip in ((3, dut.iip3_dbm, dut.oip3_dbm), (2, dut.iip2_dbm, dut.oip2_dbm)):
        if iip is not None and oip is not None:
            gain_db = oip - iip if gain_db is None else gain_db
            if abs(oip - iip - gain_db) > _ROUNDING_DB:
                raise InputError(
                    f"{source}: dut: oip{order} is not iip{order} plus the gain: {oip:g} dBm "
                    f"against {iip + gain_db:g} dBm. Correct the figures, or remove one of them."
                )
    return gain_db


def _amplifier(dut: Dut, source: str, least_oip3_dbm: float) -> dict[str, Any]:
    gain_db = _stated_gain_db(dut, source)
    gain = _GAIN_DB if gain_db is None else gain_db

    def at_input(iip_dbm: float | None, oip_dbm: float | None, default_dbm: float) -> float:
        if iip_dbm is not None:
            return iip_dbm
        return default_dbm if oip_dbm is None else oip_dbm - gain

    iip3_dbm, compression = max(_IIP3_DBM, least_oip3_dbm - gain), {}
    if dut.op1db_dbm is not None:
        iip3_dbm = dut.op1db_dbm - gain + 1 + _IP3_OVER_P1DB_DB
        compression = {"op1db": dut.op1db_dbm}
    iip3_dbm = at_input(dut.iip3_dbm, dut.oip3_dbm, iip3_dbm)
    return {
        "gain": gain,
        "nf": max(_NF_DB, -gain) if dut.nf_db is None else dut.nf_db,
        "iip3": iip3_dbm,
        "iip2": at_input(dut.iip2_dbm, dut.oip2_dbm, iip3_dbm + _IP2_OVER_IP3_DB),
        **compression,
    }


def _mixer(dut: Dut) -> dict[str, Any]:
    if dut.if_hz:
        side = "high" if dut.lo_side in ("high", "above") else "low"
        return {"intermediate_frequency": dut.if_hz, "lo_side": side}
    return {"lo": dut.lo_hz, "output": dut.output} if dut.lo_hz else {}


def _channel_filter(procedure: Procedure) -> dict[str, Any] | None:
    """The simulated channel filter. None in-band, and if a sweep moves the output channel."""
    first = procedure.point(0)
    if not (first.dut.channel_bandwidth_hz or first.method in RECEIVER_METHODS):
        return None
    centre_hz, closest_hz = first.output_hz, _CHANNELS_PER_SPACING * _CHANNEL_HZ
    for point in procedure.points():
        if abs(point.output_hz - centre_hz) > 1:
            return None
        closest_hz = min(closest_hz, point.spacing_hz or closest_hz)
    width_hz = first.dut.channel_bandwidth_hz or closest_hz / _CHANNELS_PER_SPACING
    low_hz, high_hz = centre_hz - width_hz / 2, centre_hz + width_hz / 2
    return {**({"low": low_hz} if low_hz > 0 else {}), "high": high_hz, "rejection": _REJECTION_DB}


def assumed_figures(dut: Dut, table: Mapping[str, Any]) -> tuple[str, ...]:
    """The simulated figures that set the powers, where `[dut]` does not give them."""
    if dut.lineup:
        return ()
    stage = table["stage"][0]
    has_gain = _stated_gain_db(dut, "") is not None
    has_iip3 = any(x is not None for x in (dut.iip3_dbm, dut.oip3_dbm, dut.op1db_dbm))
    return (
        *([] if has_gain else [f"gain {stage['gain']:.4g} dB"]),
        *([] if has_iip3 else [f"iip3 {stage['iip3']:.4g} dBm"]),
    )


def describe_dut(table: Mapping[str, Any]) -> str:
    stages = table["stage"]
    if len(stages) > 1:
        return f"a lineup of {len(stages)} stages"
    stage = stages[0]
    if "branch" in stage:
        return f"{len(stage['branch'])} branches in parallel"
    if "touchstone" in stage:
        return "a stage with a Touchstone file"
    units = {"gain": "dB", "nf": "dB"} | dict.fromkeys(("iip3", "oip3", "iip2", "op1db"), "dBm")
    words = [f"{key} {stage[key]:.4g} {unit}" for key, unit in units.items() if key in stage]
    tuning = {"lo": "LO", "intermediate_frequency": "IF"}
    words += [f"{name} {format_hz(stage[key])}" for key, name in tuning.items() if key in stage]
    if stage.get("output") == "sum":
        words.append("output at the sum")
    return ", ".join([*words, "channel filter" if "filter" in stage else "no channel filter"])
