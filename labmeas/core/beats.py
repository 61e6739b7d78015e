"""Exact beat counts for any channel plan.

Beats are never listed by the triple: sorted pair sums are searched instead, in N^2*log N steps.
Frequencies are whole hertz, so that a beat on the edge of a window is counted the same way twice.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labmeas.core.checks import check_positive
from labmeas.core.composite import cso_dbc, ctb_dbc
from labmeas.core.power import Array
from labmeas.errors import InputError
from labmeas.units import format_hz

Whole = NDArray[np.int64]

MAX_CARRIERS = 2000
_MAX_HZ = 1e15  # sums of three stay exact in 64 bits


@dataclass(frozen=True)
class Beats:
    """One entry for each carrier, in rising frequency."""

    frequency_hz: Array
    window_hz: float  # beats this close together are read as one cluster
    triple: Whole  # A+B-C and A+B+C on the carrier
    two_tone: Whole  # 2A-B and 2A+B on the carrier
    ctb_beats: Array  # all third-order power on the carrier, in triple beats
    sums: Whole  # A+B anywhere in the channel
    differences: Whole  # A-B anywhere in the channel
    cso_beats: Array  # power of the channel's strongest second-order cluster, in A+B beats
    cso_offset_hz: Array  # of that cluster from the carrier; NaN without one


def check_plan_size(carriers: int) -> None:
    if not 2 <= carriers <= MAX_CARRIERS:
        raise InputError(
            f"Beats are counted for 2 to {MAX_CARRIERS} carriers, not {carriers}. For more "
            "carriers, leave out the frequencies. The formulas are then within 0.01 dB of the "
            "count."
        )


def count_beats(frequencies_hz: ArrayLike, window_hz: float | None = None) -> Beats:
    """The beats of equal carriers at these frequencies.

    A channel is as wide as the median spacing, centred on its carrier. The window defaults to
    a fiftieth of that: wide enough for small carrier offsets, and narrow enough to part the
    second-order clusters of television plans.

    >>> beats = count_beats(55.25e6 + 6e6 * np.arange(20))
    >>> int(beats.triple[0]), int(beats.triple[10])
    (81, 126)
    """
    carriers = _whole_hertz(frequencies_hz)
    channel_hz = float(np.median(np.diff(carriers)))
    window_hz = channel_hz / 50 if window_hz is None else window_hz
    check_positive(window=window_hz)
    if window_hz > channel_hz:
        raise InputError(
            f"window is {format_hz(window_hz)}, wider than a channel. "
            f"Give {format_hz(channel_hz)} or less."
        )
    first, second = np.triu_indices(len(carriers), 1)
    sums = np.sort(carriers[first] + carriers[second])
    differences = np.sort(carriers[second] - carriers[first])
    reach, half_channel = int(window_hz / 2), int(channel_hz / 2)

    triple, two_tone = _third_order(carriers, sums, reach)
    harmonics = _near(3 * carriers, carriers, reach)
    cso_beats, cso_offset_hz = _strongest_cluster(
        np.concatenate((sums, differences)), carriers, 2 * reach, half_channel
    )
    return Beats(
        frequency_hz=carriers.astype(float),
        window_hz=window_hz,
        triple=triple,
        two_tone=two_tone,
        # Amplitudes of A+B-C, 2A-B and 3A are as 6 : 3 : 1.
        ctb_beats=triple + two_tone / 4 + harmonics / 36,
        sums=_near(sums, carriers, half_channel),
        differences=_near(differences, carriers, half_channel),
        cso_beats=cso_beats,
        cso_offset_hz=cso_offset_hz,
    )


def _whole_hertz(frequencies_hz: ArrayLike) -> Whole:
    given = np.ravel(np.asarray(frequencies_hz, dtype=float))
    check_plan_size(len(given))
    check_positive(**{"a carrier frequency": given})
    if given.max() > _MAX_HZ:
        raise InputError(f"{given.max():g} Hz is too high for a radio frequency. Check its unit.")
    carriers = np.sort(np.rint(given).astype(np.int64))
    repeated = carriers[1:][np.diff(carriers) == 0]
    if len(repeated):
        raise InputError(
            f"Two carriers are at {format_hz(repeated[0])}, to the nearest hertz. List each "
            "once, with its unit."
        )
    return carriers


def _near(lines: Whole, at: Whole, reach: int) -> Whole:
    """How many of the sorted `lines` lie within `reach` of each entry of `at`."""
    return np.searchsorted(lines, at + reach, "right") - np.searchsorted(lines, at - reach, "left")


def _third_order(carriers: Whole, sums: Whole, reach: int) -> tuple[Whole, Whole]:
    """Triple beats and two-tone beats on each carrier."""

    def plus(lines: Whole) -> Whole:  # line + C
        return np.asarray(_near(lines, carriers[:, None] - carriers, reach).sum(axis=1))

    def minus(lines: Whole) -> Whole:  # |line - C|
        folded = np.maximum(carriers - reach, 1)[:, None]  # a beat at 0 Hz is no beat
        top = carriers[:, None] + reach
        above = np.searchsorted(lines, carriers + top, "right")
        above -= np.searchsorted(lines, carriers + folded, "left")
        below = np.searchsorted(lines, carriers - folded, "right")
        below -= np.searchsorted(lines, carriers - top, "left")
        return np.asarray((above + below).sum(axis=1))

    # C runs over every carrier, so take out the cases in which it is also A or B.
    own = _near(carriers, carriers, reach)
    two_plus = plus(2 * carriers) - _near(3 * carriers, carriers, reach)
    two_minus = minus(2 * carriers) - own
    three_plus = (plus(sums) - two_plus) // 3
    three_minus = minus(sums) - (len(carriers) - 1) * own
    return three_plus + three_minus, two_plus + two_minus


def _strongest_cluster(
    beats: Whole, carriers: Whole, window: int, half_channel: int
) -> tuple[Array, Array]:
    """The most second-order power in any window inside each channel, and where that lies."""
    lines, where = np.unique(np.concatenate((beats, 2 * carriers)), return_inverse=True)
    # A second harmonic has half the amplitude of A+B.
    powers = np.bincount(where, np.repeat((1.0, 0.25), (len(beats), len(carriers))))
    strongest, offset_hz = np.zeros(len(carriers)), np.full(len(carriers), np.nan)
    starts = np.searchsorted(lines, carriers - half_channel, "left")
    stops = np.searchsorted(lines, carriers + half_channel, "right")
    for channel in np.flatnonzero(stops > starts):
        inside = slice(starts[channel], stops[channel])
        offsets, power = lines[inside] - carriers[channel], powers[inside]
        ends = np.searchsorted(offsets, offsets + window, "right")
        running = np.concatenate(([0.0], np.cumsum(power)))
        best = int(np.argmax(running[ends] - running[:-1]))
        cluster = slice(best, ends[best])
        strongest[channel] = power[cluster].sum()
        offset_hz[channel] = np.average(offsets[cluster], weights=power[cluster])
    return strongest, offset_hz


@dataclass(frozen=True, kw_only=True)
class Channel:
    """One carrier's beats, as in `Beats`. A distortion is None without beats or an intercept."""

    frequency_hz: float
    triple_beats: int
    two_tone_beats: int
    ctb_dbc: float | None
    sum_beats: int
    difference_beats: int
    cso_dbc: float | None
    cso_offset_hz: float | None


def channels(
    beats: Beats, level_dbm: float, ip3_dbm: float | None, ip2_dbm: float | None
) -> tuple[Channel, ...]:
    """CTB and CSO in every channel, for carriers at `level_dbm` each."""
    third, second = beats.ctb_beats.tolist(), beats.cso_beats.tolist()
    return tuple(
        Channel(
            frequency_hz=float(frequency_hz),
            triple_beats=int(beats.triple[k]),
            two_tone_beats=int(beats.two_tone[k]),
            ctb_dbc=None
            if ip3_dbm is None or not third[k]
            else ctb_dbc(level_dbm, ip3_dbm, third[k]),
            sum_beats=int(beats.sums[k]),
            difference_beats=int(beats.differences[k]),
            cso_dbc=None
            if ip2_dbm is None or not second[k]
            else cso_dbc(level_dbm, ip2_dbm, second[k]),
            cso_offset_hz=float(beats.cso_offset_hz[k]) if second[k] else None,
        )
        for k, frequency_hz in enumerate(beats.frequency_hz)
    )
