"""What the bench hands to a procedure."""

from dataclasses import dataclass
from typing import NamedTuple


class Label(NamedTuple):
    """What a reading is of. The first four fields of a `Reading`."""

    part: int
    trial: int
    role: str
    line: str


@dataclass(frozen=True, slots=True)
class Reading:
    """The power in one filter, at the DUT output: a line, and the noise under it."""

    part: int
    trial: int
    role: str
    line: str
    frequency_hz: float
    level_dbm: float
    rbw_hz: float
    noise_bandwidth_hz: float
    samples: float  # independent noise samples in the mean
    attenuation_db: float
    drive_dbm: tuple[float | None, float | None]  # at the DUT input; None is off
    overload: bool
    unlevelled: tuple[int, ...]  # 0 for generator 1
    time_s: float
    scatter: float = 0.0  # the standard error of the mean over the mean, as its trace shows it
    floor_dbm: float | None = None  # beside the line, in the same noise bandwidth
    floor_samples: float = 0.0
    offset_hz: float | None = None  # of a line that was searched for, from where it was expected


@dataclass(frozen=True, slots=True)
class Accuracy:
    """The instruments' and the paths' figures at 95 %. Pairs are for the two generators."""

    generator_db: tuple[float, float]
    generator_linearity_db: float
    input_loss_db: tuple[float, float]
    input_mismatch_db: tuple[float, float]
    calibrated: bool
    analyzer_db: float
    analyzer_linearity_db: float
    output_loss_db: float
    output_mismatch_db: float
    assumed: tuple[str, ...] = ()  # the fields above that rest on our figures, not on the user's
