"""Getting samples from a receiver, and refusing what cannot be samples."""

import numpy as np

from labmeas.clock import Clock, is_real
from labmeas.core.power import to_db
from labmeas.core.sampled import Samples, peak
from labmeas.errors import InstrumentError
from labmeas.instruments.foreign import Foreign

_MOST_OVER_FULL_SCALE = 4.0  # a filter's overshoot after the converter stays under this
# Before the timeout begins to count, a capture may take this many times as long as its record,
# and as long as a slow link takes to bring its samples.
_SLOWER, _SLOWEST_LINK_HZ = 2.0, 100e3


def capture(radio: Foreign, count: int, rate_hz: float, clock: Clock) -> Samples:
    """`count` fresh samples. Raises InstrumentError if the receiver gives anything else."""
    end_s = clock.now() + count / rate_hz
    given = radio.call("capture", count, takes_s=count * (_SLOWER / rate_hz + 1 / _SLOWEST_LINK_HZ))
    if not is_real(clock):  # a dry run's time must pass, even for samples that were computed
        clock.sleep(end_s - clock.now())
    try:
        samples = _as_samples(given, count)
    except ValueError as problem:
        raise InstrumentError(
            f"receiver ({radio.identity}): capture({count}) returned {problem}. It must return "
            f"{count} samples in one row, real or complex, with full scale at 1.0."
        ) from None
    radio.note(f"{count} samples, peak {2 * to_db(peak(samples)):.1f} dBFS")
    return samples


def _as_samples(given: object, count: int) -> Samples:
    try:
        samples = np.asarray(given)
    except (TypeError, ValueError):
        samples = np.asarray(None)
    if samples.dtype.kind not in "fciu" or not samples.ndim:
        raise ValueError(f"{type(given).__name__}, which holds no numbers")
    if samples.size != max(samples.shape):  # a sound card gives one column
        raise ValueError(f"an array of shape {samples.shape}")
    if samples.size < count:
        raise ValueError(f"only {samples.size} samples")
    # Any that are left over are the oldest. The copy is safe from a driver that reuses its buffer.
    kind = np.complex128 if samples.dtype.kind == "c" else np.float64
    samples = np.array(samples.ravel()[-count:], dtype=kind)
    if not np.isfinite(samples).all():
        raise ValueError("samples that are NaN or infinite")
    if peak(samples) > _MOST_OVER_FULL_SCALE:
        raise ValueError(f"samples of up to {peak(samples):.4g}")
    return samples
