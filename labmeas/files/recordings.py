"""Recordings of samples: WAV and FLAC through soundfile, and SigMF through sigmf."""

import logging
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from labmeas.core.sampled import Samples
from labmeas.errors import InputError

MOST_SAMPLES = 2**21  # of a longer recording, this many are read from its middle
_LEAST_SAMPLES = 1024
_SOUND_SUFFIXES = (".wav", ".wave", ".flac", ".rf64", ".w64")
_SIGMF_SUFFIXES = (".sigmf", ".sigmf-meta", ".sigmf-data")


@dataclass(frozen=True)
class Recording:
    channels: Samples  # a column for each; full scale is 1.0
    rate_hz: float
    centre_hz: float | None = None  # of complex samples, if the file says


def is_recording(path: Path) -> bool:
    return path.suffix.lower() in (*_SOUND_SUFFIXES, *_SIGMF_SUFFIXES)


def read_recording(path: Path) -> Recording:
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the name and the folder.")
    is_sound = path.suffix.lower() in _SOUND_SUFFIXES
    try:
        recording = _read_sound(path) if is_sound else _read_sigmf(path)
    except InputError:
        raise
    except Exception as error:  # both libraries fail in many ways on a damaged file
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        remedy = (
            "Save it again as PCM or float WAV."
            if is_sound
            else ("Keep its .sigmf-meta and .sigmf-data files together, under one name.")
        )
        raise InputError(f"{path}: the recording cannot be read ({cause}). {remedy}") from None
    if len(recording.channels) < _LEAST_SAMPLES:
        raise InputError(
            f"{path}: it holds only {len(recording.channels)} samples. Record at least "
            f"{_LEAST_SAMPLES}."
        )
    if not np.isfinite(recording.channels).all():
        raise InputError(f"{path}: some samples are NaN or infinite. Record it again.")
    return recording


def _middle(total: int) -> tuple[int, int]:
    """The first sample to read, and their number."""
    count = min(total, MOST_SAMPLES)
    return (total - count) // 2, count


def _read_sound(path: Path) -> Recording:
    import soundfile

    with path.open("rb") as stream, soundfile.SoundFile(stream) as sound:
        if sound.channels > 2:
            raise InputError(f"{path}: it has {sound.channels} channels. Save one, or I and Q.")
        start, count = _middle(sound.frames)
        sound.seek(start)
        return Recording(sound.read(count, always_2d=True), float(sound.samplerate))


def _read_sigmf(path: Path) -> Recording:
    """The first capture segment, as another may be tuned elsewhere."""
    import sigmf

    logging.getLogger("sigmf").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of its own versions, which do not bear on the samples
        file: Any = sigmf.fromfile(str(path), skip_checksum=True)
        rate_hz, captures = file.get_global_field("core:sample_rate"), file.get_captures() or [{}]
        if not isinstance(rate_hz, int | float) or not 0 < rate_hz < np.inf:
            raise InputError(f"{path}: it states no sample rate. Add core:sample_rate to it.")
        starts = [capture.get("core:sample_start", 0) for capture in captures]
        start, count = _middle(min([*starts[1:], file.sample_count]) - starts[0])
        samples = np.asarray(file.read_samples(starts[0] + start, count) if count > 0 else [])
    if samples.ndim > 1 and samples.shape[1] > 1:
        raise InputError(f"{path}: it has {samples.shape[1]} channels. Save one in its own file.")
    kind = np.complex128 if np.iscomplexobj(samples) else np.float64
    centre_hz = captures[0].get("core:frequency")
    known = isinstance(centre_hz, int | float) and 0 < centre_hz < np.inf
    return Recording(samples.astype(kind).reshape(-1, 1), rate_hz, centre_hz if known else None)
