"""What the bench hands to a procedure."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Reading:
    """One power-true mean, at the DUT output."""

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
