"""What a profile says about one instrument: its commands, ranges and quirks."""

from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from labmeas.files.toml import Db, Dbm, Hz, PositiveHz, Seconds, Table
from labmeas.instruments.accuracy import ErrorDb, Swr


def _one_line(text: str) -> str:
    if not (text.strip() and text.isascii() and text.isprintable()):
        raise ValueError(f"{text!r} is not a command. Write one line of plain ASCII.")
    return text.strip()


def _asks(text: str) -> str:
    if count_queries(text) != 1:
        raise ValueError(f"'{text}' must be one query. Write it like ':SYST:ERR?'.")
    return text


def count_queries(message: str) -> int:
    return message.count("?")


@cache
def header(command: str) -> str:
    """What a setting and its query have in common.

    >>> header(":POW:OFFS 0"), header("pow:offs?")
    ('POW:OFFS', 'POW:OFFS')
    """
    return command.split()[0].strip(":?").upper()


def _listed(value: Any) -> Any:
    return ([value] if value else []) if isinstance(value, str) else value


Command = Annotated[str, AfterValidator(_one_line)]
Commands = Annotated[tuple[Command, ...], BeforeValidator(_listed)]
Query = Annotated[Command, AfterValidator(_asks)]
Queries = Annotated[tuple[Query, ...], BeforeValidator(_listed)]
# An empty string takes away a query that the extended profile has.
OptionalQuery = Annotated[Query | None, BeforeValidator(lambda value: value or None)]
Bits = Annotated[int, Field(ge=0)]


class Setting(Table):
    """Written as ":FREQ {}", whose query is ":FREQ?", or as { set = "FR {}", get = "FR?" }."""

    set: Command
    get: Query

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, data: Any) -> Any:
        if isinstance(data, str):
            return {"set": data, "get": f"{data.strip().partition(' ')[0]}?"}
        return data

    @model_validator(mode="after")
    def _has_place(self) -> Self:
        if self.set.count("{}") != 1 or count_queries(self.set):
            raise ValueError(f"'{self.set}' needs one {{}} for the value. Write ':FREQ {{}}'.")
        return self

    def to(self, value: float | str) -> str:
        text = value if isinstance(value, str) else f"{value:.6f}".rstrip("0").rstrip(".")
        return self.set.replace("{}", text)


class _Layered(Table):
    """Merged from several files, where one key under two names would lose one silently."""

    @model_validator(mode="before")
    @classmethod
    def _file_keys_only(cls, data: Any) -> Any:
        for name, field in cls.model_fields.items():
            if field.alias and isinstance(data, dict) and name in data:
                raise ValueError(f"unknown key '{name}'. Did you mean '{field.alias}'?")
        return data


class Accuracy(_Layered):
    """95 % figures."""

    level_db: ErrorDb = Field(alias="level")
    linearity_db: ErrorDb = Field(alias="linearity")
    swr: Swr


def _without(commands: tuple[str, ...], later: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(command for command in commands if header(command) not in map(header, later))


class CommonCommands(Table):
    reset: Commands = ()  # once, with RF off; may be rejected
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
    alignment_s: Seconds = Field(0.0, alias="alignment")  # the longest that it may be silent
    min_hz: PositiveHz = Field(alias="min_frequency")
    max_hz: PositiveHz = Field(alias="max_frequency")
    # Where the top frequency is an option that cannot be asked for: what every unit reaches.
    sure_hz: PositiveHz | None = Field(None, alias="sure_frequency")
    tripped_bits: Bits = 0
    trip_remedy: str = "reset the protection on the front panel"
    unconfirmed: Commands = ()  # known from memory only
    accuracy: Accuracy
    commands: CommonCommands

    @property
    def setup(self) -> tuple[str, ...]:
        """The commands that must be accepted, with those that the bench file's choices add."""
        chosen = self._chosen()
        return (*_without(self.commands.setup, chosen), *chosen)

    @property
    def optional(self) -> tuple[str, ...]:
        """The commands that may be rejected, less those that `setup` would undo."""
        return _without(self.commands.optional, self.setup)

    @property
    def watched(self) -> tuple[str, ...]:
        """The queries to ask between points, with those for the bench file's choices."""
        listed = self.commands.watched
        return (
            *listed,
            *(f"{command.split()[0]}?" for command in _without(self._chosen(), listed)),
        )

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


class GeneratorProfile(Profile):
    kind: Literal["generator"]
    min_dbm: Dbm = Field(alias="min_level")
    max_dbm: Dbm = Field(alias="max_level")
    level_step_db: Db = Field(0.01, alias="level_step", gt=0)
    clips: bool = False  # a level out of range reads back as the limit
    settling_s: Seconds = Field(alias="settling")
    unlevelled_bits: Bits = 0
    alc: bool = True
    alc_off_error_db: Db = Field(1.0, alias="alc_off_error", ge=0)  # on top of the level's accuracy
    commands: GeneratorCommands

    def _chosen(self) -> tuple[str, ...]:
        return () if self.alc else self.commands.alc_off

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
    points: Setting | None = None
    detector: Setting
    attenuation: Setting
    reference: Setting
    auto_sweep_time: Command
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
    def rbws_hz(self) -> tuple[float, ...]:
        steps = (round(step * 10**decade, 3) for decade in range(9) for step in self.rbw_steps)
        return tuple(sorted(hz for hz in steps if self.min_rbw_hz <= hz <= self.max_rbw_hz))

    def attenuations_db(self, step_db: float) -> tuple[float, ...]:
        count = int(self.max_attenuation_db / step_db + 1e-6)
        return tuple(round(n * step_db, 3) for n in range(count + 1))

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if not self.rbws_hz:
            raise ValueError("no step of rbw_steps lies from min_rbw to max_rbw. Widen the range.")
        if self.commands.points is None and self.zero_span_points != self.points:
            raise ValueError("without commands.points, zero_span_points must equal points.")
        if self.coupling == "DC" and not self.commands.dc_coupling:
            raise ValueError(
                "this analyzer has no DC coupling. Remove 'coupling', or give "
                "commands.dc_coupling in a profile of your own."
            )
        return self
