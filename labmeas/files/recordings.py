"""Recordings of samples: sound files through soundfile, and SigMF through sigmf."""

import logging
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from labmeas.core.sampled import Samples
from labmeas.errors import InputError
from labmeas.files.json import parse_json
from labmeas.files.text import read_bytes, read_text

MOST_SAMPLES = 2**21  # of a longer recording, this many are read from its middle
_LEAST_SAMPLES = 1024
_SOUND_SUFFIXES = (".wav", ".wave", ".flac", ".rf64", ".w64", ".aif", ".aiff", ".mp3", ".ogg")
_SOUND_START = re.compile(rb"(RIFF|RF64)....WAVE|FORM....AIF|fLaC|OggS", re.DOTALL)
_LOSSLESS = ("PCM_", "FLOAT", "DOUBLE")  # the beginnings of soundfile's names for encodings
_SIGMF_SUFFIXES = (".sigmf", ".sigmf-meta", ".sigmf-data")
_SIGMF_DATATYPE = re.compile(r"[cr](f32|f64|[iu](8|16|32))(_le|_be)?")
_RAW_SUFFIXES = (".iq", ".cfile", ".cf32", ".fc32", ".cs16", ".sc16", ".cs8", ".cu8")
_SAVE_AS_WAV = "Save it again as PCM or float WAV."


@dataclass(frozen=True)
class Recording:
    channels: Samples  # a column for each; full scale is 1.0
    rate_hz: float
    centre_hz: float | None = None  # of complex samples, if the file says


def is_recording(path: Path) -> bool:
    """Whether a file holds samples, by its name or else by its first bytes."""
    if path.suffix.lower() in (*_SOUND_SUFFIXES, *_SIGMF_SUFFIXES, *_RAW_SUFFIXES):
        return True
    with suppress(OSError):  # the reader of tables then says what is wrong
        if path.is_file():  # a pipe can only be read once
            with path.open("rb") as stream:
                return bool(_SOUND_START.match(stream.read(12)))
    return False


def read_recording(path: Path) -> Recording:
    """Read a recording's samples. Raises InputError if they cannot give a spectrum."""
    if not path.is_file():
        read_bytes(path)  # raises the usual error for a folder or a missing file
    if path.suffix.lower() in _RAW_SUFFIXES:
        raise InputError(
            f"{path}: raw samples do not state their format or sample rate. Convert the file to "
            "SigMF, or to a WAV file with I and Q as its two channels."
        )
    is_sigmf = path.suffix.lower() in _SIGMF_SUFFIXES
    try:
        recording = _read_sigmf(path) if is_sigmf else _read_sound(path)
    except InputError:
        raise
    except Exception as error:  # both libraries fail in many ways on a damaged file
        text = str(getattr(error, "error_string", error))
        cause = text.strip().partition("\n")[0].rstrip(".") or type(error).__name__
        remedy = "Save it again as SigMF." if is_sigmf else _SAVE_AS_WAV
        raise InputError(f"{path}: the recording cannot be read ({cause}). {remedy}") from None
    if not len(recording.channels):
        raise InputError(
            f"{path}: the recording has no samples, or was not finished. Stop the recorder before "
            "you copy the file, or record again."
        )
    if len(recording.channels) < _LEAST_SAMPLES:
        raise InputError(
            f"{path}: the recording has only {len(recording.channels)} samples, which is too few "
            f"for a spectrum. Record at least {_LEAST_SAMPLES}."
        )
    if not np.isfinite(recording.channels).all():
        raise InputError(
            f"{path}: some samples are NaN or infinite. Check that the file states the right "
            "sample format, or record again."
        )
    return recording


def _middle(total: int) -> tuple[int, int]:
    """The first sample to read, and the number of samples."""
    count = min(total, MOST_SAMPLES)
    return (total - count) // 2, count


def _read_sound(path: Path) -> Recording:
    import soundfile

    with path.open("rb") as stream, soundfile.SoundFile(stream) as sound:
        if not sound.subtype.startswith(_LOSSLESS):
            raise InputError(
                f"{path}: the recording is compressed with loss ({sound.subtype_info}), which "
                "changes the level of the products. Record again as PCM or float WAV, or as FLAC."
            )
        start, count = _middle(sound.frames)
        sound.seek(start)
        return Recording(sound.read(count, always_2d=True), float(sound.samplerate))


def _read_sigmf(path: Path) -> Recording:
    """Read the first capture segment only, because the others may be tuned elsewhere."""
    logging.getLogger("sigmf").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about versions, which do not bear on the samples
        file = _open_sigmf(path)
        rate_hz, captures = file.get_global_field("core:sample_rate"), file.get_captures() or [{}]
        if not _is_frequency(rate_hz):
            raise InputError(
                f"{path}: the metadata gives no sample rate. Set core:sample_rate to a number in "
                "Hz, without quotes."
            )
        starts = [capture.get("core:sample_start", 0) for capture in captures]
        # A later part of a split recording may count its samples from the start of the first part.
        if (offset := file.get_global_field("core:offset", 0)) <= starts[0]:
            starts = [start - offset for start in starts]
        start, count = _middle(min([*starts[1:], file.sample_count]) - starts[0])
        samples = np.asarray(file.read_samples(starts[0] + start, count) if count > 0 else [])
    samples = samples.astype(np.complex128 if np.iscomplexobj(samples) else np.float64)
    centre_hz = captures[0].get("core:frequency")
    return Recording(
        samples[:, None] if samples.ndim == 1 else samples,
        rate_hz,
        centre_hz if _is_frequency(centre_hz) else None,
    )


def _open_sigmf(path: Path) -> Any:
    """Open an archive, or a pair of files whose metadata may have been edited by hand."""
    import sigmf

    if path.suffix.lower() == ".sigmf":
        return sigmf.fromfile(str(path), skip_checksum=True)
    meta = _beside(path, ".sigmf-meta")
    metadata = parse_json(read_text(meta), meta, "the metadata is not valid JSON. Correct it.")
    about = metadata.get("global") if isinstance(metadata, dict) else None
    about = about if isinstance(about, dict) else {}
    if not _SIGMF_DATATYPE.fullmatch(str(about.get("core:datatype"))):
        raise InputError(
            f"{meta}: the metadata gives no known sample format. Set core:datatype, under "
            "'global', to a format such as cf32_le, ci16_le or cu8."
        )
    named = about.get("core:dataset")
    data = meta.parent / named if named else _beside(meta, ".sigmf-data")
    return sigmf.SigMFFile(metadata=metadata, data_file=str(data), skip_checksum=True)


def _beside(path: Path, suffix: str) -> Path:
    """The file of a SigMF pair that has this suffix."""
    for other in (path, path.with_suffix(suffix), path.with_suffix(suffix.upper())):
        if other.suffix.lower() == suffix and other.is_file():
            return other
    raise InputError(
        f"{path}: {path.with_suffix(suffix).name} is missing. A SigMF recording needs its "
        ".sigmf-meta and .sigmf-data files in one folder, under the same name."
    )


def _is_frequency(value: object) -> bool:
    return isinstance(value, int | float) and 0 < value < np.inf
