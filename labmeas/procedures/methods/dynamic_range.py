"""Dynamic range from a DUT's measured IP3, IP2 if asked, compression point and noise figure."""

from collections.abc import Sequence
from dataclasses import replace

from labmeas.core.dynamic_range import dynamic_range
from labmeas.procedures.point import Point
from labmeas.results import Flag, Result, Status
from labmeas.results.uncertainty import terms_of

_NAMES = {"compression": "P1dB", "noise-figure": "noise figure"}
_WORST_FIRST: tuple[Status, ...] = ("invalid", "bound", "ok")


def parts(point: Point) -> list[Point]:
    """The measurements that make up the point, in the order that `combine` takes them."""
    wanted = [
        ("in-band", 3),
        *[("in-band", 2)] * point.ip2,
        ("compression", 3),
        ("noise-figure", 3),
    ]
    return [point.model_copy(update={"method": name, "order": order}) for name, order in wanted]


def combine(point: Point, results: Sequence[Result]) -> Result:
    """The dynamic range from the results of `parts`, with the worst status among them.

    A bound on any part understates the range, so the range is then a lower bound.
    """
    third, *second, compression, noise = results
    flags = tuple(
        Flag(flag.code, f"{_NAMES.get(part.method, f'IP{part.order}')}: {flag.message}")
        for part in results
        for flag in part.flags
    )
    status = min((part.status for part in results), key=_WORST_FIRST.index)
    rungs = tuple(rung for part in results for rung in part.rungs)
    if status == "invalid" or noise.nf_db is None or not point.noise_bandwidth_hz:
        return Result(
            method=point.method,
            order=3,
            frequency_hz=point.centre_hz,
            spacing_hz=point.tone_spacing_hz,
            status="invalid",
            flags=flags,
            rungs=rungs,
        )
    snr_db = point.snr_db or 0.0
    figures = dynamic_range(
        gain_db=third.gain_db,
        nf_db=max(noise.nf_db, 0.0),
        bandwidth_hz=point.noise_bandwidth_hz,
        iip_dbm={part.order or 3: part.iip_dbm for part in (third, *second)},
        op1db_dbm=compression.op1db_dbm,
        snr_db=snr_db,
        ci_db=point.ci_db,
    )
    if compression.status == "ok":
        flags += tuple(Flag("range-limited", warning) for warning in figures.warnings)
    budgets = {name: terms_of(compression, name) for name in ("ip1db_dbm", "op1db_dbm")}
    budgets["nf_db"] = terms_of(noise, "nf_db")
    for part in second:
        budgets |= {f"{name}2_dbm": terms_of(part, f"{name}_dbm") for name in ("iip", "oip")}
    return replace(
        third,
        budgets={name: tuple(terms) for name, terms in budgets.items()},
        method=point.method,
        status=status,
        flags=flags,
        rungs=rungs,
        iip2_dbm=second[0].iip_dbm if second else None,
        oip2_dbm=second[0].oip_dbm if second else None,
        ip1db_dbm=compression.ip1db_dbm,
        op1db_dbm=compression.op1db_dbm,
        nf_db=noise.nf_db,
        floor_dbm=figures.output_noise_floor_dbm,
        bandwidth_hz=point.noise_bandwidth_hz,
        noise_floor_dbm=figures.noise_floor_dbm,
        sensitivity_dbm=figures.sensitivity_dbm,
        dynamic_range_db=figures.dynamic_range_db,
        sfdr_db=figures.sfdr_db,
        min_snr_db=snr_db,
        min_ci_db=point.ci_db,
    )
