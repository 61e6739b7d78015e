"""The lineup analysis: what a lab would measure after each stage.

Two tones and a weak signal on the channel go through the stage model together. Intercepts come
from the lines that arrive, so filters, conversion, mismatch and drive level all count.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labmeas.core.cascade import CascadeStage, cascade, frequency_path_hz
from labmeas.core.checks import check_finite, check_positive
from labmeas.core.curve import Curve
from labmeas.core.intercept import intercept_dbm
from labmeas.core.lineup import Spectrum, propagate, tones, tune, waves
from labmeas.core.lineup_range import Case, PhaseRange, phase_range
from labmeas.core.lineup_reverse import ReverseRow, network_warnings, reverse_row
from labmeas.core.network import Angles
from labmeas.core.phase_search import PhaseSearch
from labmeas.core.power import to_db
from labmeas.core.products import Product, products
from labmeas.core.stage import Stage
from labmeas.errors import InputError
from labmeas.units import format_hz

_BLOCKING_DB = 0.1  # lost gain that tells of a drive too high for small-signal figures
_TINY_DBM = -250.0  # no stage compresses at this


@dataclass(frozen=True, kw_only=True)
class OrderRow:
    """One order of intermodulation in the channel. Intercepts need a product of both tones."""

    order: int
    intermod_dbm: float
    product: str  # the strongest line, such as "2f1-f2"
    product_hz: float
    iip_dbm: float | None = None  # in-band: against the tones as they arrive here
    oip_dbm: float | None = None
    receiver_iip_dbm: float | None = None  # against the virtual tone
    receiver_oip_dbm: float | None = None
    cascade_iip_dbm: float | None = None  # the coherent cascade equation, for orders 2 and 3


@dataclass(frozen=True, kw_only=True)
class LineupRow:
    """The waves that leave one stage's output. Gains run from the lineup's input."""

    name: str
    channel_hz: float
    channel_dbm: float  # every line in the channel, without noise
    signal_dbm: float
    channel_gain_db: float
    intermod_dbm: float | None  # in the channel, all orders
    tone1_hz: float
    tone1_dbm: float
    tone1_gain_db: float
    tone2_hz: float
    tone2_dbm: float
    tone2_gain_db: float
    virtual_tone_dbm: float
    orders: tuple[OrderRow, ...]  # only those with a line in the channel
    reverse: ReverseRow | None = None  # None if no stage states anything of its ports


@dataclass(frozen=True, kw_only=True)
class Lineup:
    """The tone plan of a lineup analysis, with the levels and intercepts after each stage."""

    frequency_hz: float
    tones_hz: tuple[float, float]
    level_dbm: float
    signal_dbm: float
    bandwidth_hz: float
    stages: tuple[LineupRow, ...]
    input: ReverseRow | None = None  # what comes back out of the lineup's input
    phase_range: PhaseRange | None = None  # None if no unknown phase matters
    sources: tuple[str, ...] = ()  # which figures came from which run
    warnings: tuple[str, ...] = ()


def analyze_lineup(
    stages: Sequence[Stage],
    *,
    frequency_hz: float,
    tones_hz: tuple[float, float],
    level_dbm: float,
    signal_dbm: float,
    bandwidth_hz: float,
    tone_bandwidth_hz: float = 0.0,
) -> Lineup:
    """The table for a channel at `frequency_hz`, with two tones at `level_dbm` each.

    Virtual tone V = level + in-channel gain; receiver OIPn = V + (V - IM)/(n - 1).
    `tone_bandwidth_hz` is for the warnings: a product of order n is n times as wide.

    >>> found = analyze_lineup(
    ...     [Stage(gain_db=20, iip3_dbm=5)], frequency_hz=900e6, tones_hz=(901e6, 902e6),
    ...     level_dbm=-50, signal_dbm=-110, bandwidth_hz=200e3,
    ... )
    >>> round(found.stages[0].orders[0].receiver_iip_dbm, 2)
    5.0
    """
    check_positive(frequency=frequency_hz, tones=tones_hz, bandwidth=bandwidth_hz)
    check_finite(level=level_dbm, signal=signal_dbm, tone_bandwidth=tone_bandwidth_hz)
    if tones_hz[0] == tones_hz[1]:
        raise InputError(f"Both tones are at {format_hz(tones_hz[0])}. Move one of them.")
    if tone_bandwidth_hz < 0:
        raise InputError("The tone bandwidth is negative. Give 0 Hz or more.")
    declared = cascade(stages, frequency_hz)
    stages = tune(stages, frequency_hz)
    inputs_hz = (*tones_hz, frequency_hz)
    lines_hz = list(zip(*(frequency_path_hz(stages, f) for f in inputs_hz), strict=True))
    stages = [stage.referred_to_input(at[2]) for stage, at in zip(stages, lines_hz, strict=True)]
    signal = tones(inputs_hz, (level_dbm, level_dbm, signal_dbm))

    def row(place: int, spectrum: Spectrum) -> LineupRow:
        equation = declared.stages[place]
        return _row(spectrum, lines_hz[place], equation, level_dbm, signal_dbm, bandwidth_hz)

    found = Lineup(
        frequency_hz=frequency_hz,
        tones_hz=tones_hz,
        level_dbm=level_dbm,
        signal_dbm=signal_dbm,
        bandwidth_hz=bandwidth_hz,
        stages=(),
    )
    if any(stage.has_ports for stage in stages):
        found = _as_network(found, stages, signal, [inputs_hz, *lines_hz], row)
        weak = propagate(stages, tones([frequency_hz], [_TINY_DBM]))[1:]
        small_signal_gains_db = [
            _arriving_dbm(each, 0, at[2]) - _TINY_DBM
            for each, at in zip(weak, lines_hz, strict=True)
        ]
    else:
        spectra = propagate(stages, signal)[1:]
        found = replace(found, stages=tuple(row(k, each) for k, each in enumerate(spectra)))
        small_signal_gains_db = [equation.gain_db for equation in declared.stages]
    rows = found.stages
    warnings = (
        *declared.warnings,
        *_product_warnings(rows, frequency_hz, tones_hz, bandwidth_hz, tone_bandwidth_hz),
        *_tone_warnings(rows, stages, bandwidth_hz, tone_bandwidth_hz),
        *_gain_warnings(rows, small_signal_gains_db),
        *found.warnings,
    )
    return replace(found, warnings=warnings)


def _as_network(
    plan: Lineup,
    stages: Sequence[Stage],
    signal: Spectrum,
    lines_hz: Sequence[Sequence[float]],
    row: Callable[[int, Spectrum], LineupRow],
) -> Lineup:
    """The plan with its rows, for stages that reflect or pass waves backwards.

    `lines_hz` has the tones and the channel, at the input and after each stage.
    """
    planes, bandwidth_hz = waves(stages, signal), plan.bandwidth_hz
    at_input, *reverse = (
        reverse_row(plane, stages, at, bandwidth_hz)
        for plane, at in zip(planes, lines_hz, strict=True)
    )
    rows = tuple(replace(row(k, planes[k + 1].forward), reverse=r) for k, r in enumerate(reverse))
    lowest = next((each for each in rows[-1].orders if each.receiver_iip_dbm is not None), None)
    order = lowest.order if lowest else None

    def case(angles: Angles) -> Case:
        first, *_, last = waves(stages, signal, angles)
        output = row(len(stages) - 1, last.forward)
        of_order = next((each for each in output.orders if each.order == order), None)
        return Case(
            output.channel_gain_db,
            of_order.receiver_iip_dbm if of_order else None,
            of_order.receiver_oip_dbm if of_order else None,
            output.intermod_dbm,
            reverse_row(first, stages, lines_hz[0], bandwidth_hz).intermod_dbm,
        )

    product = None
    if lowest:
        named = {str(each): each for each in products(*plan.tones_hz, lowest.order)}
        product = named.get(lowest.product)
    search = PhaseSearch(stages, lines_hz[0], plan.level_dbm, product, bandwidth_hz)
    spans, no_range = phase_range(search, case, order)
    warnings = (*network_warnings(planes, stages, lines_hz, bandwidth_hz), *no_range)
    return replace(plan, stages=rows, input=at_input, phase_range=spans, warnings=warnings)


def _arriving_dbm(spectrum: Spectrum, tone: int, frequency_hz: float) -> float:
    return to_db(float(spectrum.power_mw[spectrum.is_tone(tone, frequency_hz)].sum()))


def _row(
    spectrum: Spectrum,
    lines_hz: Sequence[float],
    equation: CascadeStage,
    level_dbm: float,
    signal_dbm: float,
    bandwidth_hz: float,
) -> LineupRow:
    frequency_hz, power_mw, order = spectrum.frequency_hz, spectrum.power_mw, spectrum.order
    multiples = np.abs(spectrum.index[:, :3])

    tone1, tone2, signal = (_arriving_dbm(spectrum, n, f) for n, f in enumerate(lines_hz))
    tone_gain_db, channel_gain_db = (tone1 + tone2) / 2 - level_dbm, signal - signal_dbm
    virtual_dbm = level_dbm + channel_gain_db
    in_channel = np.abs(frequency_hz - lines_hz[2]) <= bandwidth_hz / 2
    intermod = in_channel & spectrum.is_two_tone_product & (power_mw > 0)

    def order_row(n: int) -> OrderRow:
        lines = np.flatnonzero(intermod & (order == n))
        two_tone = lines[multiples[lines, :2].all(axis=1)]
        best = max(two_tone if two_tone.size else lines, key=lambda line: power_mw[line])
        product = spectrum.product(best)
        row = OrderRow(
            order=n,
            intermod_dbm=to_db(float(power_mw[lines].sum())),
            product=str(product),
            product_hz=float(frequency_hz[best]),
        )
        if not two_tone.size:
            return row
        im_dbm = to_db(float(power_mw[best]))
        oip_dbm = intercept_dbm(product, tone1, tone2, im_dbm)
        receiver_oip_dbm = intercept_dbm(product, virtual_dbm, virtual_dbm, im_dbm)
        return replace(
            row,
            iip_dbm=oip_dbm - tone_gain_db,
            oip_dbm=oip_dbm,
            receiver_iip_dbm=receiver_oip_dbm - channel_gain_db,
            receiver_oip_dbm=receiver_oip_dbm,
            cascade_iip_dbm={2: equation.iip2_dbm, 3: equation.iip3_dbm}.get(n),
        )

    return LineupRow(
        name=equation.name,
        channel_hz=lines_hz[2],
        channel_dbm=to_db(float(power_mw[in_channel].sum())),
        signal_dbm=signal,
        channel_gain_db=channel_gain_db,
        intermod_dbm=to_db(float(power_mw[intermod].sum())) if intermod.any() else None,
        tone1_hz=lines_hz[0],
        tone1_dbm=tone1,
        tone1_gain_db=tone1 - level_dbm,
        tone2_hz=lines_hz[1],
        tone2_dbm=tone2,
        tone2_gain_db=tone2 - level_dbm,
        virtual_tone_dbm=virtual_dbm,
        orders=tuple(order_row(n) for n in sorted(set(order[intermod].tolist()))),
    )


def _product_warnings(
    rows: Sequence[LineupRow],
    frequency_hz: float,
    tones_hz: tuple[float, float],
    bandwidth_hz: float,
    tone_bandwidth_hz: float,
) -> Iterator[str]:
    output = rows[-1]
    measured = [each for each in output.orders if each.receiver_iip_dbm is not None]
    if measured:
        lowest = measured[0]
        needed_hz = 2 * abs(lowest.product_hz - output.channel_hz)
        needed_hz += lowest.order * tone_bandwidth_hz
        if needed_hz > bandwidth_hz:
            yield (
                f"The channel is too narrow for {lowest.product}, which needs "
                f"{format_hz(needed_hz)}. The table counts all of the product; a receiver would "
                "see part of it. Widen the channel or narrow the tones."
            )
        if lowest.order <= 3:
            return

    def miss_hz(product: Product) -> float:
        return abs(product.frequency_hz(*tones_hz) - frequency_hz)

    nearest = min((p for p in products(*tones_hz, 3) if p.a and p.b), key=miss_hz)
    if miss_hz(nearest) > bandwidth_hz / 2:
        yield (
            f"No second- or third-order product falls in the channel. The nearest, {nearest}, is "
            f"{format_hz(miss_hz(nearest))} from the channel's centre. Move the tones, or widen "
            "the channel."
        )
    else:
        yield (
            f"{nearest} would fall in the channel, but it is absent or too weak to calculate. "
            f"Give a stage an iip{nearest.order}, give ideal filters a 'rejection', or raise the "
            "level."
        )


def _tone_warnings(
    rows: Sequence[LineupRow],
    stages: Sequence[Stage],
    bandwidth_hz: float,
    tone_bandwidth_hz: float,
) -> Iterator[str]:
    for row in rows:
        gap_hz = min(abs(tone_hz - row.channel_hz) for tone_hz in (row.tone1_hz, row.tone2_hz))
        if 2 * gap_hz <= bandwidth_hz + tone_bandwidth_hz:
            yield (
                f"From '{row.name}' on, the channel is wide enough to take in a tone, "
                f"{format_hz(gap_hz)} from its centre. Narrow the channel or move the tones."
            )
            break
    for row, stage in zip(rows, stages, strict=True):
        for tone_hz in (row.tone1_hz, row.tone2_hz):
            responses = [path.stage.filter for path in stage.paths]
            if any(isinstance(each, Curve) and not each.covers(tone_hz) for each in responses):
                yield (
                    f"The file of '{row.name}' does not reach the tone at {format_hz(tone_hz)}, "
                    "so the loss at the nearer end of the file is used. Measure the part over a "
                    "wider range."
                )


def _gain_warnings(rows: Sequence[LineupRow], small_signal_db: Sequence[float]) -> Iterator[str]:
    for row, gain_db in zip(rows, small_signal_db, strict=True):
        if gain_db - row.channel_gain_db > _BLOCKING_DB:
            lost_db = small_signal_db[-1] - rows[-1].channel_gain_db
            yield (
                f"From '{row.name}' on, the input level lowers the gain in the channel, by "
                f"{lost_db:.2f} dB at the output. Lower the level to get small-signal intercepts."
            )
            return
