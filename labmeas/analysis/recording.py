"""A recording of two tones, turned into a trace by the estimator that reads a live receiver.

Its levels are in dB against full scale. They pass as dBm until the traces have been judged
together, and `against_full_scale` then takes away every figure that claims to be in dBm.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from labmeas.analysis.levels import flagged, without_output
from labmeas.analysis.lines import strongest_lines
from labmeas.analysis.options import Options
from labmeas.analysis.trace import Trace
from labmeas.analysis.two_tone import judge_trace
from labmeas.core.power import to_db, to_linear
from labmeas.core.sampled import CLIPPED, Samples, Spectrogram, peak, record_rbw_hz
from labmeas.errors import InputError
from labmeas.files.recordings import Recording, read_recording
from labmeas.results import Flag, Result
from labmeas.results.saved import ColumnReading

_IQ_DB = 15.0  # two channels are I and Q if the strongest line lies this far over its image
_UNUSED_DB = 35.0  # a channel this far below the loudest holds only crosstalk or noise
_BLOCKS = 32  # to find the part in which the tones are on
_SAMPLES = 12.0  # independent noise samples that the narrowest filter must still give
_FIRST_RBWS = 20_000  # the sample rate over the RBW with which the tones are found
_SPACING_RBWS = 100.0  # the spacing over the RBW; a narrower filter reads a wandering line low
_POINTS_PER_RBW, _MOST_POINTS = 8, 40_000
_UNKNOWN_CENTRE_RATES = 1000  # a trace needs frequencies that are positive, and far from harmonics
_OVER_FULL_SCALE = 1.5  # floats that go further have some other scale, and cannot show clipping


def judge_recording(path: Path, options: Options) -> list[Result]:
    """The result of one recording, with its dBFS levels still in the fields for dBm."""
    recording = read_recording(path)
    samples, reading = _signal(recording, options.tone.columns, path)
    samples, rate_hz, order = _steady(samples), recording.rate_hz, options.order or 3
    clips = CLIPPED <= peak(samples) < _OVER_FULL_SCALE
    centre_hz = None
    if np.iscomplexobj(samples):
        centre_hz = recording.centre_hz or _UNKNOWN_CENTRE_RATES * rate_hz
    samples = samples - samples.mean()  # a receiver's DC offset may be as strong as a tone
    narrowest_hz = record_rbw_hz(rate_hz, len(samples), _SAMPLES)
    seen = Spectrogram(samples, rate_hz, max(narrowest_hz, rate_hz / _FIRST_RBWS))
    trace = Trace(
        source=str(path),
        frequency_hz=seen.frequency_hz + (centre_hz or 0.0),
        level_dbm=to_db(seen.power),
        rbw_hz=seen.rbw_hz,
        detector="rms",
        mirror_hz=centre_hz,
        read_as=(reading,),
    )
    result = judge_trace(trace, order, options.gain_db)
    if result.spacing_hz:  # it has found two tones, so read them and their products finely
        tones_hz = sorted(
            line.frequency_hz - (centre_hz or 0.0) for line in strongest_lines(trace, 2)
        )
        seen = Spectrogram(samples, rate_hz, max(narrowest_hz, result.spacing_hz / _SPACING_RBWS))
        result = judge_trace(_zoomed(trace, seen, tones_hz, order), order, options.gain_db)
        result = _refused(result, clips, any(map(seen.has_gap, tones_hz))) or result
    return [result if recording.centre_hz or not centre_hz else _at_baseband(result, centre_hz)]


def _signal(
    recording: Recording, named: tuple[str, ...], path: Path
) -> tuple[Samples, ColumnReading]:
    """The samples to read: one channel, or two as I and Q. `named` are the user's choice."""
    channels = recording.channels
    reading = ColumnReading(column=1, heading="samples", role="audio", unit="dBFS")
    if np.iscomplexobj(channels):
        reading = replace(reading, role="IQ")
    if channels.shape[1] == 1:
        return channels[:, 0], reading
    first, *second = _named_channels(channels, named, path) or _found_channels(channels, path)
    reading = replace(reading, column=first + 1, role_from="option" if named else "numbers")
    if not second:
        return channels[:, first], replace(reading, heading=f"channel {first + 1}")
    heading = f"channels {first + 1} and {second[0] + 1}"
    both = channels[:, first] + 1j * channels[:, second[0]]
    return both, replace(reading, heading=heading, role="IQ")


def _named_channels(channels: Samples, named: tuple[str, ...], path: Path) -> list[int]:
    """The indices of the channels that the user has named by their numbers."""
    numbers = [str(n + 1) for n in range(channels.shape[1])]
    most = 1 if np.iscomplexobj(channels) else 2
    if len(set(named) & set(numbers)) < len(named) or len(named) > most:
        raise InputError(
            f"{path}: --tone-column {', '.join(named)} does not name one channel, or an I and a Q "
            f"channel. The channels are numbered 1 to {len(numbers)}."
        )
    return [numbers.index(name) for name in named]


def _found_channels(channels: Samples, path: Path) -> list[int]:
    """The indices of I and Q, or of the only signal. Raises InputError if there are several."""
    if channels.shape[1] == 2 and not np.iscomplexobj(channels):
        both = channels[:, 0] + 1j * channels[:, 1]
        power = np.abs(np.fft.fft((both - both.mean()) * np.hanning(len(both)))) ** 2
        strongest = int(np.argmax(power))
        if power[strongest] > to_linear(_IQ_DB) * power[-strongest]:
            return [0, 1]
    powers = channels.var(axis=0)
    loudest = int(np.argmax(powers))
    # The loudest channel may be a reference taken ahead of the DUT, so it is never just assumed.
    for other in np.flatnonzero(powers > powers[loudest] * to_linear(-_UNUSED_DB)).tolist():
        if not np.array_equal(channels[:, other], channels[:, loudest]):
            low, high = sorted((other + 1, loudest + 1))
            raise InputError(
                f"{path}: channels {low} and {high} hold different signals, and either may be the "
                f"DUT's output. Choose one, as in --tone-column {high}. For I and Q, give the "
                "option twice."
            )
    return [loudest]


def _steady(samples: Samples) -> Samples:
    """The part of the samples in which the tones are fully on."""
    size = len(samples) // _BLOCKS
    power = samples[: size * _BLOCKS].reshape(_BLOCKS, size).var(axis=1)
    loud = np.flatnonzero(power >= power.max() / 4)  # short blocks also differ with the tones' beat
    if len(loud) == _BLOCKS:
        return samples
    first, last = loud[0] + (loud[0] > 0), loud[-1] - (loud[-1] < _BLOCKS - 1)
    return samples[first * size : (last + 1) * size] if last - first >= _BLOCKS // 8 else samples


def _zoomed(trace: Trace, seen: Spectrogram, tones_hz: list[float], order: int) -> Trace:
    """The trace around the tones, out to the next order, with several points in each RBW."""
    low_hz, high_hz = seen.frequency_hz[[0, -1]].tolist()
    if order % 2:
        reach_hz = (order + 2) / 2 * (tones_hz[1] - tones_hz[0])
        low_hz, high_hz = max(tones_hz[0] - reach_hz, low_hz), min(tones_hz[1] + reach_hz, high_hz)
    points = min(round(_POINTS_PER_RBW * (high_hz - low_hz) / seen.rbw_hz), _MOST_POINTS)
    frequency_hz = np.linspace(low_hz, high_hz, points) + (trace.mirror_hz or 0.0)
    level_db = to_db(seen.power_between(low_hz, high_hz, points))
    return replace(trace, frequency_hz=frequency_hz, level_dbm=level_db, rbw_hz=seen.rbw_hz)


def _refused(result: Result, clips: bool, has_gap: bool) -> Result | None:
    """An invalid result if the samples clip or have a gap; otherwise None."""
    if clips:
        flag = Flag(
            "overload",
            "The samples clip, and clipping makes products of its own. Lower the recorder's input "
            "gain, and record again.",
        )
    elif has_gap:
        flag = Flag(
            "dropped-samples",
            "The tones break off within the recording, as they do when samples are dropped. A gap "
            "spreads the tones over the products. Record again, or cut out an unbroken part.",
        )
    else:
        return None
    kept = ("method", "order", "source", "frequency_hz", "spacing_hz", "spectrum", "read_as")
    return Result(status="invalid", flags=(flag,), **{name: getattr(result, name) for name in kept})


def _at_baseband(result: Result, centre_hz: float) -> Result:
    """The result with frequencies as offsets, for IQ samples that state no centre frequency."""
    if spectrum := result.spectrum:
        marks = {name: hz - centre_hz for name, hz in spectrum.marks.items()}
        start_hz, stop_hz = spectrum.start_hz - centre_hz, spectrum.stop_hz - centre_hz
        spectrum = replace(spectrum, start_hz=start_hz, stop_hz=stop_hz, marks=marks)
    message = (
        "The file does not state its centre frequency, so the plot shows offsets from the centre. "
        "The intercept is not affected."
    )
    return flagged(
        replace(result, frequency_hz=None, spectrum=spectrum), Flag("no-centre", message)
    )


def is_in_dbfs(result: Result) -> bool:
    return any(column.role in ("IQ", "audio") for column in result.read_as)


def against_full_scale(result: Result) -> Result:
    """A recording's result with its output figures in dBFS. Any other result stays as it is."""
    if not is_in_dbfs(result):
        return result
    message = (
        "The levels are in dBFS, so there is no OIP in dBm. To get the IIP, give --gain with the "
        "level in dBFS that a 0 dBm input would produce."
    )
    result = flagged(result, *[Flag("output-uncalibrated", message)] * (result.gain_db is None))
    return replace(without_output(result), tone_dbfs=result.tone_dbm, oip_dbfs=result.oip_dbm)
