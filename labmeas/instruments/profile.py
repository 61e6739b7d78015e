"""What a profile says about one instrument: its commands, ranges and quirks."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from labmeas.files.toml import Db, Dbm, Hz, PositiveHz, Seconds, Table
from labmeas.instruments import replies
from labmeas.instruments.accuracy import ErrorDb, Swr
from labmeas.instruments.commands import (
    Command,
    Commands,
    OptionalCommand,
    OptionalQuery,
    OptionalSetting,
    Queries,
    Query,
    Setting,
    header,
    query_of,
    without,
)
from labmeas.instruments.framing import Framing

Bits = Annotated[int, Field(ge=0)]

_ONE_VPP_DBM = 10 * math.log10(1000 / (8 * 50))  # a sine in 50 ohm: 3.98 dBm
_VOLT_DIGITS = 4  # function generators keep no more. The last is worth at most 0.009 dB


class _Layered(Table):
    """A table that is merged from several files, so each key may have only one spelling."""

    @model_validator(mode="before")
    @classmethod
    def _file_keys_only(cls, data: Any) -> Any:
        for name, field in cls.model_fields.items():
            if field.alias and isinstance(data, dict) and name in data:
                raise ValueError(f"unknown key '{name}'. Did you mean '{field.alias}'?")
        return data


class Accuracy(_Layered):
    """An instrument's accuracy figures, at 95 % confidence."""

    level_db: ErrorDb = Field(alias="level")
    linearity_db: ErrorDb = Field(alias="linearity")
    swr: Swr


class CommonCommands(Table):
    reset: Commands = ()  # once, with RF off; may be rejected
    mode: OptionalCommand = None  # after the preset, to select the mode; may be rejected
    optional: Commands = ()  # set-up that only some units have; may be rejected
    setup: Commands = ()  # must be accepted
    watched: Queries = ()  # of settings that levels rest on; asked between points
    resent: Commands = ()  # headers of set-up commands that go with each level, or each sweep
    complete: OptionalQuery = None
    errors: OptionalQuery = None
    options: Queries = ()  # asked in turn, until one names an option that the profile knows
    status: OptionalQuery = None


class Profile(_Layered):
    name: str
    title: str = ""
    join: bool = False  # several commands may share a message
    queries_apart: bool = False  # but a query beside a setting may still get the old value
    reset_wait_s: Seconds = Field(0.0, alias="reset_wait")
    mode_wait_s: Seconds = Field(0.0, alias="mode_wait")
    alignment_s: Seconds = Field(0.0, alias="alignment")  # the longest that it may be silent
    min_hz: PositiveHz = Field(alias="min_frequency")
    max_hz: PositiveHz = Field(alias="max_frequency")
    # Where the top frequency is an option that cannot be asked for: what every unit reaches.
    sure_hz: PositiveHz | None = Field(None, alias="sure_frequency")
    tripped_bits: Bits = 0
    trip_remedy: str = "reset the protection on the front panel"
    unconfirmed: Commands = ()  # known from memory only
    link: Framing = Field(default_factory=Framing)
    accuracy: Accuracy
    commands: CommonCommands

    @property
    def setup(self) -> tuple[str, ...]:
        """The commands that must be accepted, with those that the bench file's choices add."""
        chosen = self._chosen()
        return (*without(self.commands.setup, chosen), *chosen)

    @property
    def optional(self) -> tuple[str, ...]:
        """The commands that may be rejected, less those that `setup` would undo."""
        return without(self.commands.optional, self.setup)

    @property
    def watched(self) -> tuple[str, ...]:
        """The queries to ask between points, with those for the bench file's choices."""
        listed = self.commands.watched
        return (*listed, *map(query_of, without(self._chosen(), listed)))

    def _chosen(self) -> tuple[str, ...]:
        return ()

    @model_validator(mode="after")
    def _has_range(self) -> Self:
        if self.min_hz >= self.max_hz:
            raise ValueError("min_frequency is not below max_frequency. Correct one of them.")
        return self


class GeneratorCommands(CommonCommands):
    frequency: Setting
    level: Setting
    output: Setting
    limit: OptionalQuery = None
    alc_off: Commands = ()
    before_on: Queries = ()  # each must answer what `setup` has set, or the output stays off


class GeneratorProfile(Profile):
    kind: Literal["generator"]
    channels: int = Field(1, ge=1)
    channel: int | None = Field(None, ge=1)  # the one in use; None leaves the number out
    frequency_step_hz: PositiveHz = Field(0.01, alias="frequency_step")
    min_dbm: Dbm = Field(alias="min_level")
    max_dbm: Dbm = Field(alias="max_level")
    level_step_db: Db = Field(0.01, alias="level_step", gt=0)
    level_unit: Literal["dBm", "Vpp"] = "dBm"  # Vpp is across 50 ohm
    clips: bool = False  # a level out of range reads back as the limit
    settling_s: Seconds = Field(alias="settling")
    unlevelled_bits: Bits = 0
    on_clears_trip: bool = False  # switching the output on resets a tripped protection
    alc: bool = True
    alc_off_error_db: Db = Field(1.0, alias="alc_off_error", ge=0)  # on top of the level's accuracy
    commands: GeneratorCommands

    def _chosen(self) -> tuple[str, ...]:
        return () if self.alc else self.commands.alc_off

    def level_command(self, level_dbm: float) -> str:
        """The command that sets this level. In volts, it is rounded down."""
        if self.level_unit == "dBm":
            return self.commands.level.to(level_dbm)
        vpp = 10 ** ((level_dbm - _ONE_VPP_DBM) / 20)
        step_v = 10.0 ** (math.floor(math.log10(vpp)) + 1 - _VOLT_DIGITS)
        return self.commands.level.to(math.floor(vpp / step_v) * step_v)

    def level_dbm(self, reply: str) -> float:
        """The level that the reply to its query stands for."""
        if self.level_unit == "dBm":
            return replies.number(reply, "dB")
        if (vpp := replies.number(reply, "V")) <= 0:
            raise replies.Fault(f"the reply {reply[:60]!r} is not an amplitude")
        return _ONE_VPP_DBM + 20 * math.log10(vpp)

    @model_validator(mode="after")
    def _has_commands(self) -> Self:
        if (self.channel or 1) > self.channels:
            raise ValueError(
                f"this generator has no channel {self.channel}. Correct 'channel', or give "
                "'channels' and the commands for them in a profile of your own."
            )
        for query in without(self.commands.before_on, self.setup):
            raise ValueError(
                f"commands.before_on: nothing sets {header(query)}, so there is no value to "
                "compare with. Add a command for it to commands.setup."
            )
        return self

    @model_validator(mode="after")
    def _has_levels(self) -> Self:
        if self.min_dbm >= self.max_dbm:
            raise ValueError("min_level is not below max_level. Correct one of them.")
        if not (self.alc or self.commands.alc_off):
            raise ValueError(
                "this generator's ALC cannot be switched off. Remove 'alc = false', or give "
                "commands.alc_off in a profile of your own."
            )
        return self


class AnalyzerCommands(CommonCommands):
    centre: Setting
    span: Setting
    rbw: Setting
    vbw: Setting
    sweep_time: Setting
    points: OptionalSetting = None
    detector: Setting
    attenuation: Setting
    reference: Setting
    auto_sweep_time: OptionalCommand  # None: only zero span has a sweep time to set or ask
    sweep: Commands  # starts one sweep; a query among them answers 1 when it has ended
    trace: Query
    dc_coupling: Commands = ()


class Performance(_Layered):
    """Assumed figures, with no attenuation and the preamplifier off."""

    danl_dbm_hz: Dbm = Field(alias="danl")  # power-true: 2.5 dB above the log-averaged figure
    toi_dbm: Dbm = Field(alias="toi")
    soi_dbm: Dbm = Field(alias="soi")  # two-tone: 6 dB under the second-harmonic intercept
    sweep_overhead_s: Seconds = Field(alias="sweep_overhead")


class AnalyzerProfile(Profile):
    kind: Literal["analyzer"]
    max_input_dbm: Dbm = Field(alias="max_input")
    max_unattenuated_dbm: Dbm = Field(alias="max_unattenuated")
    max_attenuation_db: Db = Field(alias="max_attenuation", gt=0)
    attenuation_step_db: Db = Field(alias="attenuation_step", ge=0.1)
    fine_step_db: Db = Field(0.0, alias="fine_step", ge=0)  # tried at the start; often an option
    max_reference_dbm: Dbm = Field(alias="max_reference")
    max_mixer_dbm: Dbm = Field(alias="max_mixer")  # reference level less attenuation
    min_rbw_hz: PositiveHz = Field(alias="min_rbw")
    max_rbw_hz: PositiveHz = Field(alias="max_rbw")
    rbw_steps: tuple[Annotated[float, Field(ge=1, lt=10)], ...] = Field(min_length=1)
    vbw_hz: PositiveHz = Field(alias="vbw")
    noise_bandwidth_ratio: float = Field(gt=0.5, lt=2)
    gaussian: bool = True  # the filters' shape, which a line on a trace is fitted with
    min_sweep_time_s: Seconds = Field(alias="min_sweep_time", ge=1e-6)
    points: int = Field(ge=2)
    zero_span_points: int = Field(ge=1)
    power_detector: Command
    peak_detector: Command
    sampling: bool = False  # the power detector takes one sample a point instead of averaging
    early_completion: bool = False  # the sweep's query may answer before the sweep has ended
    block_trace: bool = False  # the ASCII trace comes in a definite-length block
    overload_bits: Bits = 0
    bin_centres: bool = False  # the points lie half a step inside the span's ends, not on them
    uncalibrated_bits: Bits = 0  # the sweep is too fast for the RBW
    fft_rbw_hz: Hz = Field(0.0, alias="fft_rbw", ge=0)  # up to this RBW, it sweeps by FFT
    min_ac_hz: Hz = Field(0.0, alias="min_ac_frequency", ge=0)  # AC-coupled, it reads low below
    coupling: Literal["AC", "DC"] = "AC"
    preselector_hz: PositiveHz | None = Field(None, alias="preselector_above")
    performance: Performance
    commands: AnalyzerCommands

    def _chosen(self) -> tuple[str, ...]:
        return self.commands.dc_coupling if self.coupling == "DC" else ()

    @property
    def reads_lines_on_traces(self) -> bool:
        """Whether levels can be read on a swept trace. Otherwise they are read in zero span."""
        return self.gaussian and bool(self.commands.auto_sweep_time)

    @property
    def rbws_hz(self) -> tuple[float, ...]:
        steps = (round(step * 10**decade, 3) for decade in range(9) for step in self.rbw_steps)
        return tuple(sorted(hz for hz in steps if self.min_rbw_hz <= hz <= self.max_rbw_hz))

    def damage_dbm(self, attenuation_db: float) -> float:
        return min(self.max_input_dbm, self.max_unattenuated_dbm + attenuation_db)

    def highest_reference_dbm(self, attenuation_db: float) -> float:
        return min(self.max_reference_dbm, attenuation_db + self.max_mixer_dbm)

    def attenuations_db(self, step_db: float) -> tuple[float, ...]:
        count = int(self.max_attenuation_db / step_db + 1e-6)
        return tuple(round(n * step_db, 3) for n in range(count + 1))

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if not self.rbws_hz:
            raise ValueError("no step of rbw_steps lies from min_rbw to max_rbw. Widen the range.")
        if self.commands.points is None and self.zero_span_points != self.points:
            raise ValueError(
                "without commands.points, zero_span_points must equal points. Make them equal, "
                "or give the command that sets the number of points."
            )
        if self.coupling == "DC" and not self.commands.dc_coupling:
            raise ValueError(
                "this analyzer's profile has no DC coupling. Remove 'coupling' from the bench "
                "file, or give commands.dc_coupling in a profile of your own."
            )
        return self
