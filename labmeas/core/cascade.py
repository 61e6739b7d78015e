"""The cascade equations: gain, noise figure and intercepts of stages in a row.

The formulas take one entry for each stage along the last axis, so leading axes can hold a sweep
or a tolerance study, and give the figure up to and including each stage.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from labmeas.core.checks import check_finite, check_noise_figure, check_positive
from labmeas.core.curve import Curve
from labmeas.core.grid import Complex
from labmeas.core.lineup import tune
from labmeas.core.power import Array, to_db, to_linear
from labmeas.core.products import check_order
from labmeas.core.spectrum import in_voltage
from labmeas.core.stage import Filter, Stage
from labmeas.core.uncertainty import DB_PER_RATIO
from labmeas.errors import InputError

_STOPBAND_DB = 3.1  # just past a filter's edge
_NOTABLE_DB = 0.1  # a doubt about a smaller difference is not worth a warning


def cascade_nf_db(gain_db: ArrayLike, nf_db: ArrayLike) -> Array:
    """Friis: F = 1 + sum((Fk - 1)/Gk), with Gk the gain ahead of stage k.

    >>> cascade_nf_db([15, -3, 20, -7], [1.5, 3, 5, 7]).round(2).tolist()
    [1.5, 1.6, 1.99, 1.99]
    """
    excess_db = _running_sum_db(_noise_terms_db(gain_db, nf_db))
    return np.asarray(np.logaddexp(0.0, excess_db / DB_PER_RATIO) * DB_PER_RATIO)


def cascade_iip_dbm(
    order: int, gain_db: ArrayLike, iip_dbm: ArrayLike, *, coherent: bool = True
) -> Array:
    """(1/IIPn)^q = sum((Gk/IIPnk)^q) in mW; a linear stage has an intercept of `inf`.

    Coherent products add in voltage, the worst case: q = (n - 1)/2. Otherwise q = n - 1.

    >>> cascade_iip_dbm(3, [11, -3, 7], [19, np.inf, 3]).round(2).tolist()
    [19.0, 19.0, -5.02]
    """
    check_order(order)
    power = (order - 1) / 2 if coherent else order - 1
    return np.asarray(-_running_sum_db(power * _distortion_terms_db(gain_db, iip_dbm)) / power)


def _gain_ahead_db(gain_db: ArrayLike) -> Array:
    check_finite(gain=gain_db)
    gains = np.atleast_1d(np.asarray(gain_db, dtype=float))
    return np.asarray(np.cumsum(gains, axis=-1) - gains)


def _noise_terms_db(gain_db: ArrayLike, nf_db: ArrayLike) -> Array:
    check_noise_figure(nf_db)
    factor: Array = to_linear(np.asarray(nf_db, dtype=float))
    return to_db(factor - 1) - _gain_ahead_db(gain_db)


def _distortion_terms_db(gain_db: ArrayLike, iip_dbm: ArrayLike) -> Array:
    intercepts = np.asarray(iip_dbm, dtype=float)
    check_finite(intercept=intercepts[intercepts != np.inf])
    return np.asarray(_gain_ahead_db(gain_db) - intercepts)


def _running_sum_db(terms_db: Array) -> Array:
    return np.asarray(np.logaddexp.accumulate(terms_db / DB_PER_RATIO, axis=-1) * DB_PER_RATIO)


def _shares(terms_db: Array) -> Array:
    total_db = _running_sum_db(terms_db)[-1]
    return to_linear(terms_db - total_db) if np.isfinite(total_db) else np.zeros(len(terms_db))


@dataclass(frozen=True, kw_only=True)
class Figures:
    """The figures of a chain of stages. An intercept is None if the chain is linear.

    Intercepts are for products that add coherently, unless their names say otherwise.
    """

    gain_db: float
    nf_db: float
    iip3_dbm: float | None
    oip3_dbm: float | None
    iip3_noncoherent_dbm: float | None
    oip3_noncoherent_dbm: float | None
    iip2_dbm: float | None
    oip2_dbm: float | None
    iip2_noncoherent_dbm: float | None
    oip2_noncoherent_dbm: float | None


@dataclass(frozen=True, kw_only=True)
class CascadeStage(Figures):
    """The figures from the input to this stage's output; the stage's own begin with `stage_`."""

    name: str
    stage_gain_db: float
    stage_nf_db: float
    stage_iip3_dbm: float | None
    stage_iip2_dbm: float | None
    stage_op1db_dbm: float | None
    noise_share: float  # of the whole lineup's added noise, 0 to 1
    ip3_share: float  # of its coherent product, in voltage
    ip2_share: float


@dataclass(frozen=True, kw_only=True)
class Cascade(Figures):
    """The figures of a whole lineup, with those up to each stage in `stages`."""

    stages: tuple[CascadeStage, ...]
    sources: tuple[str, ...] = ()  # which figures came from which run
    warnings: tuple[str, ...] = ()


def cascade(stages: Sequence[Stage], frequency_hz: float | None = None) -> Cascade:
    """The cascade of the declared figures; at a frequency, with each filter's loss there.

    >>> found = cascade([Stage(gain_db=20, iip3_dbm=2), Stage(gain_db=-6, iip3_dbm=13)])
    >>> round(found.oip3_dbm, 2), round(found.oip3_noncoherent_dbm, 2)
    (6.49, 6.97)
    """
    if not stages:
        raise InputError("The lineup is empty. Give at least one stage.")
    path_hz = _channel_path_hz(stages, frequency_hz)
    own = [_own_figures(stage, output_hz) for stage, output_hz in zip(stages, path_hz, strict=True)]
    gain_db, nf_db = np.array([(each.gain_db, each.nf_db) for each in own]).T
    total_db = np.cumsum(gain_db)
    columns = {"gain_db": total_db, "nf_db": cascade_nf_db(gain_db, nf_db)}
    shares = {"noise_share": _shares(_noise_terms_db(gain_db, nf_db))}
    for order in (2, 3):
        declared = [each.iip2_dbm if order == 2 else each.iip3_dbm for each in own]
        own_dbm = [np.inf if iip is None else iip for iip in declared]
        shares[f"ip{order}_share"] = _shares(
            (order - 1) / 2 * _distortion_terms_db(gain_db, own_dbm)
        )
        for kind, coherent in (("", True), ("_noncoherent", False)):
            iip_dbm = cascade_iip_dbm(order, gain_db, own_dbm, coherent=coherent)
            columns[f"iip{order}{kind}_dbm"] = iip_dbm
            columns[f"oip{order}{kind}_dbm"] = iip_dbm + total_db

    def row(table: dict[str, Array], k: int) -> dict[str, Any]:
        return {key: float(v[k]) if np.isfinite(v[k]) else None for key, v in table.items()}

    rows = tuple(
        CascadeStage(
            name=stage.name,
            stage_gain_db=float(gain_db[k]),
            stage_nf_db=float(nf_db[k]),
            stage_iip3_dbm=own[k].iip3_dbm,
            stage_iip2_dbm=own[k].iip2_dbm,
            stage_op1db_dbm=own[k].op1db_dbm,
            **row(columns | shares, k),
        )
        for k, stage in enumerate(stages)
    )
    warnings = tuple(
        warning
        for stage, output_hz in zip(stages, path_hz, strict=True)
        for path in stage.paths
        for warning in _warnings(path.stage, output_hz)
    )
    return Cascade(stages=rows, warnings=warnings, **row(columns, -1))


def frequency_path_hz(stages: Sequence[Stage], frequency_hz: float) -> list[float]:
    """Where a line at the input lies after each of these tuned stages."""
    path = []
    for stage in stages:
        frequency_hz = stage.output_hz(frequency_hz)
        path.append(frequency_hz)
    return path


def _channel_path_hz(stages: Sequence[Stage], frequency_hz: float | None) -> Sequence[float | None]:
    if frequency_hz is None:
        return [None] * len(stages)
    check_positive(frequency=frequency_hz)
    return frequency_path_hz(tune(stages, frequency_hz), frequency_hz)


class _Own(NamedTuple):
    """One stage's figures between matched ends."""

    gain_db: float
    nf_db: float
    iip3_dbm: float | None
    iip2_dbm: float | None
    op1db_dbm: float | None


def _own_figures(stage: Stage, output_hz: float | None) -> _Own:
    if stage.branches:
        return _figures_in_parallel(stage, output_hz)
    if isinstance(stage.filter, Curve):
        if output_hz is None:
            raise InputError(
                f"The gain of '{stage.name}' is in a file and depends on frequency. "
                "Give the frequency at the lineup's input."
            )
        stage.filter.at(output_hz)  # refuses a channel outside the file
    gain_db, nf_db = stage.gain_db, stage.nf_db
    if output_hz is not None:
        at = np.array([output_hz])
        gain, passed, excess = (
            float(np.squeeze(of(at)))
            for of in (stage.flat_gain, stage.filter_gain, stage.excess_noise)
        )
        # The stage's filter follows its gain, and is as noisy as any other loss.
        gain_db, nf_db = to_db(gain * passed), to_db(1 + excess + max(1 / passed - 1, 0.0) / gain)
    op1db_dbm = stage.op1db_dbm
    if stage.ip1db_dbm is not None:
        op1db_dbm = stage.ip1db_dbm + stage.rated_gain_db(output_hz) - 1
    at_input = stage.referred_to_input(output_hz)
    return _Own(gain_db, nf_db, at_input.iip3_dbm, at_input.iip2_dbm, op1db_dbm)


def _figures_in_parallel(stage: Stage, output_hz: float | None) -> _Own:
    """The branches' signals and products add in voltage, and their noise in power."""
    paths = stage.paths
    own = [_own_figures(path.stage, output_hz) for path in paths]
    gain = to_linear(np.array([each.gain_db for each in own]))
    phase = np.radians([path.stage.phase_deg for path in paths])
    if output_hz is not None:
        at = np.array([output_hz])
        phase = np.angle([np.squeeze(path.stage.voltage_gain(at)) for path in paths])
    split, combine = np.array([(path.split, path.combine) for path in paths]).T
    onward = np.sqrt(gain) * np.exp(1j * phase) * combine

    if not (signal := float(abs(in_voltage(split * onward)))):
        raise InputError(
            f"The branches of '{stage.name}' cancel each other. Check their phases. "
            "For a push-pull pair, give the stage 'hybrid = 180' and leave the phases out."
        )

    def intercept_dbm(order: int, intercepts: list[float | None], *drives: Complex) -> float | None:
        iip_mw = to_linear(np.array([np.inf if each is None else each for each in intercepts]))
        per_drive = onward / iip_mw ** ((order - 1) / 2)
        product = max(float(abs(in_voltage(drive * per_drive))) for drive in drives)
        return 2 * to_db(signal / product) / (order - 1) if product else None

    noise = np.abs(onward) ** 2 @ to_linear(np.array([each.nf_db for each in own]))
    gain_db, share = 2 * to_db(signal), split * split.conj()
    # The stage compresses about when its first branch does.
    compression_dbm = [
        each.op1db_dbm - each.gain_db - to_db(float(part.real)) + gain_db
        for each, part in zip(own, share, strict=True)
        if each.op1db_dbm is not None
    ]
    return _Own(
        gain_db,
        max(to_db(float(noise)) - gain_db, 0.0),
        intercept_dbm(3, [each.iip3_dbm for each in own], split * share),
        intercept_dbm(2, [each.iip2_dbm for each in own], split * split, share),  # sum, difference
        min(compression_dbm, default=None),
    )


def _warnings(stage: Stage, output_hz: float | None) -> Iterator[str]:
    passed_db = 0.0
    if output_hz is not None:
        passed_db = to_db(float(np.squeeze(stage.filter_gain(np.array([output_hz])))))
    if isinstance(stage.filter, Filter):
        if passed_db < -_STOPBAND_DB:
            yield (
                f"The channel lies outside the passband of '{stage.name}', and loses "
                f"{-passed_db:.1f} dB there. Check the frequency and each LO."
            )
        elif passed_db < -_NOTABLE_DB and stage.has_output_figures:
            yield (
                f"The output figures of '{stage.name}' are taken to hold ahead of its filter, "
                f"which lowers them by {-passed_db:.1f} dB in the channel. If they were measured "
                "behind the filter, give input figures instead."
            )
    elif passed_db > _NOTABLE_DB and stage.gain_db > 0:
        yield (
            f"'{stage.name}' has a gain of {stage.gain_db:.1f} dB, and its file adds "
            f"{passed_db:.1f} dB. If both are the same amplifier, set 'gain' to 0."
        )
    if stage.power_law:
        yield (
            f"'{stage.name}' has no third-order intercept, so the cascade equations leave out its "
            "IM3. `labmeas calc lineup` includes that IM3, at the level that you give."
        )
