"""One stage of a lineup: a transfer curve, then gain, then conversion, then a filter.

A stage may instead be several such branches in parallel.
"""

import cmath
import math
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from labmeas.core.curve import Curve
from labmeas.core.grid import Complex
from labmeas.core.ports import DeclaredPorts, MeasuredPorts
from labmeas.core.power import Array, to_db, to_linear

Shape = Literal["tanh", "arctan", "rapp", "cubic"]
Sideband = Literal["difference", "sum"]  # of a mixer: |f - LO|, or f + LO
Frequency = TypeVar("Frequency", float, Array)
_DISTORTION = (
    "iip3_dbm",
    "oip3_dbm",
    "iip2_dbm",
    "oip2_dbm",
    "ip1db_dbm",
    "op1db_dbm",
    "power_law",
)
# Parallel mixers share one LO, which their stage holds.
LO_FIELDS = (
    *("lo_hz", "intermediate_hz", "lo_side", "output"),
    *("lo_error_hz", "lo_drift_hz_per_s", "lo_phase_noise_dbc_hz"),
)


@dataclass(frozen=True)
class Filter:
    """Low-pass, high-pass or band-pass, by its 3 dB edges. Magnitude only."""

    low_hz: float | None = None
    high_hz: float | None = None
    order: int | None = None  # Butterworth; None is a brick wall
    rejection_db: float = 200.0  # what leaks round it

    def power_gain(self, frequency_hz: Array) -> Array:
        f = np.maximum(frequency_hz, 1e-3)
        low, high = self.low_hz, self.high_hz
        if low and high:
            detuning = np.abs(f - low * high / f) / (high - low)
        else:
            detuning = f / high if high else (low or 0.0) / f
        if self.order is None:
            gain = np.where(detuning <= 1 + 1e-9, 1.0, 0.0)
        else:
            gain = 1 / (1 + np.minimum(detuning, 1e6) ** (2 * self.order))
        return np.maximum(gain, to_linear(-self.rejection_db))


@dataclass(frozen=True)
class PowerLaw:
    """A passive junction or ferrite, whose odd products all rise `slope` dB per dB."""

    slope: float  # under 3, so there is no intercept
    im3_dbc: float  # for two equal tones at `level_dbm`
    level_dbm: float  # per tone, at the stage's input


@dataclass(frozen=True)
class Memory:
    """A bias network or a thermal path, through which the signal's envelope changes the gain.

    The transfer curve describes the stage for slow envelopes. For faster ones, this path adds a
    second third-order product, with a phase that differs between the two sides.
    """

    time_constant_s: float
    product_db: float  # against the curve's own IM3, at wide tone spacings
    phase_deg: float = 90.0  # against the same. At 0 or 180 the two sides stay equal

    def response(self, envelope_hz: Array) -> NDArray[np.complex128]:
        """The path's response at these signed frequencies: 0 if steady, and 1 if fast."""
        s = 2j * np.pi * envelope_hz * self.time_constant_s
        return np.asarray(s / (1 + s), dtype=np.complex128)


@dataclass(frozen=True)
class Ripple:
    """Supply ripple, which modulates the gain and so puts two sidebands on every line."""

    frequency_hz: float
    sidebands_dbc: float  # each
    phase_deg: float = 0.0  # at the tone spacing, 0 adds to a compressing stage's IM3


@dataclass(frozen=True)
class Warming:
    """A drift of the output gain on a simulated bench. Input intercepts do not move."""

    db_per_sweep: float = 0.0
    db_per_s: float = 0.0  # with RF on
    limit_db: float = 1.0  # up or down

    def drift_db(self, sweeps: int, rf_on_s: float) -> float:
        drift_db = self.db_per_sweep * sweeps + self.db_per_s * rf_on_s
        return min(max(drift_db, -self.limit_db), self.limit_db)


class Path(NamedTuple):
    """One way through a stage, with the voltage gains of its splitter and its combiner."""

    stage: "Stage"  # without branches
    split: complex = 1.0
    combine: complex = 1.0


@dataclass(frozen=True)
class Stage:
    """An amplifier, pad, filter or mixer. Intercepts are small-signal figures.

    The transfer curve needs figures at the input. Where the gain depends on frequency, those at
    the output stay as they were stated until `referred_to_input` is given the frequency.
    """

    name: str = ""
    gain_db: float = 0.0
    nf_db: float = 0.0
    iip3_dbm: float | None = None
    iip2_dbm: float | None = None
    op1db_dbm: float | None = None
    filter: Filter | Curve | None = None  # a Curve is a measured loss, held beyond its ends
    lo_hz: float | None = None  # a mixer
    intermediate_hz: float | None = None  # a mixer whose LO follows the channel: see `tuned`
    lo_side: Literal["low", "high"] = "low"
    output: Sideband = "difference"
    oip3_dbm: float | None = None
    oip2_dbm: float | None = None
    ip1db_dbm: float | None = None

    # As part of a network.
    ports: DeclaredPorts | MeasuredPorts | None = None  # a file's |S21| is in `filter` as well
    phase_deg: float = 0.0  # added to that of its gain
    branches: tuple["Stage", ...] = ()  # in parallel; they hold all figures but the LO
    hybrid_deg: float = 0.0  # the splitter delays each next branch by this; the combiner undoes it

    # What real parts do beyond their headline figures.
    shape: Shape = "tanh"
    null_dbm: float | None = None  # per-tone input at which fifth order cancels IM3
    asymmetry_db: float = 0.0  # upper products over lower ones, at any tone spacing
    product_phase_deg: float = 0.0  # 0 adds to another stage's products, 180 cancels them
    slope_db_per_ghz: float = 0.0
    slope_from_hz: float = 1e9  # where the gain is `gain_db`
    agc_dbm: float | None = None  # detected power above which the gain falls
    agc_detector: Literal["input", "output"] = "input"  # this stage's input, the lineup's output
    agc_slope: float = 1.0  # dB of gain lost per dB
    lo_error_hz: float = 0.0
    lo_drift_hz_per_s: float = 0.0
    lo_phase_noise_dbc_hz: float | None = None  # at 10 kHz
    lo_leakage_dbm: float | None = None  # at the output, ahead of the filter
    feedthrough_db: float | None = None  # unconverted lines, this far under the converted ones
    other_sideband_db: float | None = None  # the sideband that is not `output`, this far under it
    # For a mixer that a generator drives: the LO level at which its figures hold, and the dB by
    # which its gain and its input intercepts rise there for each dB of LO level.
    lo_level_dbm: float | None = None
    lo_gain_slope: float = 0.1
    lo_intercept_slope: float = 0.5
    expansion_db: float | None = None  # class AB: one tone's gain rises this far before it falls
    power_law: PowerLaw | None = None
    memory: Memory | None = None
    ripple: Ripple | None = None
    warming: Warming | None = None

    @property
    def paths(self) -> list[Path]:
        """The stage itself, or each of its branches between an ideal splitter and combiner."""
        if not self.branches:
            return [Path(self)]
        lo = {name: getattr(self, name) for name in LO_FIELDS}
        paths = []
        for number, branch in enumerate(self.branches):
            split = cmath.rect(len(self.branches) ** -0.5, -math.radians(number * self.hybrid_deg))
            paths += [
                Path(inner.stage, inner.split * split, inner.combine * split.conjugate())
                for inner in replace(branch, **lo).paths
            ]
        return paths

    @property
    def has_ports(self) -> bool:
        """Whether anything is stated of its match or of its reverse path."""
        return self.ports is not None or any(branch.has_ports for branch in self.branches)

    @property
    def one_way(self) -> bool:
        """Whether no wave passes it backwards."""
        if self.converts or self.ripple is not None or self.agc_dbm is not None:
            return True
        if self.branches:
            return all(branch.one_way for branch in self.branches)
        if isinstance(self.ports, DeclaredPorts) and self.ports.reverse_isolation_db is not None:
            return False
        return self.gain_db > 0

    @property
    def linear(self) -> bool:
        if self.branches:
            return all(branch.linear for branch in self.branches)
        at_input = (self.iip3_dbm, self.iip2_dbm, self.ip1db_dbm, self.power_law)
        return at_input == (None, None, None, None) and not self.has_output_figures

    @property
    def has_output_figures(self) -> bool:
        return (self.oip3_dbm, self.oip2_dbm, self.op1db_dbm) != (None, None, None)

    @property
    def flat(self) -> bool:
        """Whether `gain_db` is the gain that its figures refer to, at every frequency."""
        return not (self.slope_db_per_ghz or isinstance(self.filter, Curve))

    @property
    def converts(self) -> bool:
        return bool(self.lo_hz or self.intermediate_hz)

    @property
    def lo_sign(self) -> int:
        """1 if the mixer adds its LO to the input frequency, and -1 if it takes the difference."""
        return 1 if self.output == "sum" else -1

    def output_hz(self, input_hz: Frequency) -> Frequency:
        """Where a line at the input comes out, with the LO's error."""
        if self.lo_hz is None:
            return input_hz
        return abs(input_hz + self.lo_sign * (self.lo_hz + self.lo_error_hz))

    def without_distortion(self) -> "Stage":
        figures: dict[str, Any] = dict.fromkeys(_DISTORTION)
        return replace(
            self, **figures, branches=tuple(b.without_distortion() for b in self.branches)
        )

    def rated_gain_db(self, output_hz: float | None) -> float:
        """The gain between its input figures and its output figures, at an output frequency.

        A file's S21 is part of it. A declared filter is not: it follows the rated part, and must
        not make that part more linear for the tones that it stops.
        """
        if output_hz is None or self.flat:
            return self.gain_db
        at = np.array([output_hz])
        in_file = self.filter_gain(at) if isinstance(self.filter, Curve) else 1.0
        return to_db(float(np.squeeze(self.flat_gain(at) * in_file)))

    def referred_to_input(self, output_hz: float | None = None) -> "Stage":
        """With every figure at the input, by the gain at this output frequency.

        >>> Stage(gain_db=20, slope_db_per_ghz=-2, oip3_dbm=30).referred_to_input(2e9).iip3_dbm
        12.0
        """
        if self.branches:
            return replace(
                self, branches=tuple(b.referred_to_input(output_hz) for b in self.branches)
            )
        if not self.has_output_figures:
            return self
        gain_db = self.rated_gain_db(output_hz)
        return replace(
            self,
            iip3_dbm=self.iip3_dbm if self.oip3_dbm is None else self.oip3_dbm - gain_db,
            iip2_dbm=self.iip2_dbm if self.oip2_dbm is None else self.oip2_dbm - gain_db,
            ip1db_dbm=self.ip1db_dbm if self.op1db_dbm is None else self.op1db_dbm - gain_db + 1,
            oip3_dbm=None,
            oip2_dbm=None,
            op1db_dbm=None,
        )

    def tuned(self, channel_hz: float) -> "Stage":
        """With its LO set for a channel at its input, if it follows the channel."""
        if self.intermediate_hz is None:
            return self
        sign = 1 if self.lo_side == "high" else -1
        return replace(self, lo_hz=abs(channel_hz + sign * self.intermediate_hz))

    def flat_gain(self, frequency_hz: Array) -> Array | float:
        """Power gain at an output frequency, ahead of the filter."""
        if not self.slope_db_per_ghz:
            return to_linear(self.gain_db)
        tilt_db = self.slope_db_per_ghz * (frequency_hz - self.slope_from_hz) / 1e9
        return to_linear(self.gain_db + np.minimum(tilt_db, 20.0))  # harmonics must not run away

    def filter_gain(self, frequency_hz: Array) -> Array | float:
        if isinstance(self.filter, Curve):
            return to_linear(-held_db(self.filter, frequency_hz))
        return self.filter.power_gain(frequency_hz) if self.filter else 1.0

    def voltage_gain(self, frequency_hz: Array) -> Complex:
        """S21 for small signals, at an output frequency. One value may stand for all."""
        if self.branches:
            gain = np.zeros(len(frequency_hz), dtype=complex)
            for path in self.paths:
                gain += path.split * path.combine * path.stage.voltage_gain(frequency_hz)
            return gain
        gain = np.sqrt(self.flat_gain(frequency_hz) * self.filter_gain(frequency_hz))
        if isinstance(self.ports, MeasuredPorts):
            gain = gain * np.exp(1j * np.angle(self.ports.at(frequency_hz)[:, 1, 0]))
        return gain * cmath.rect(1, math.radians(self.phase_deg)) if self.phase_deg else gain

    def excess_noise(self, frequency_hz: Array) -> Array | float:
        """F - 1 ahead of the filter, whose loss adds noise of its own.

        If a file gives all of the gain, `nf_db` is that of the whole part, and includes its loss.
        """
        if isinstance(self.filter, Curve) and not self.gain_db:
            loss = np.maximum(1 / self.filter_gain(frequency_hz), 1.0)
            return np.maximum(to_linear(self.nf_db) - loss, 0.0)
        return to_linear(self.nf_db) - 1


def held_db(curve: Curve, frequency_hz: Array) -> Array:
    """A curve at any frequency: a model's harmonics go where no table does."""
    return np.interp(frequency_hz, curve.frequency_hz or (0.0,), curve.value_db)
