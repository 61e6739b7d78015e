"""The `[simulation]` table of a bench file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from labmeas.files.lineup import Degrees, Gain, Level, Loss, StageTable
from labmeas.files.toml import Hz, PositiveHz, Seconds, Table

Role = Literal["generator1", "generator2", "analyzer", "lo"]
Ppm = Annotated[float, Field(ge=-1000, le=1000)]
Names = Annotated[tuple[str, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]


class InstrumentTable(Table):
    """What is not given comes from the `figures` of the family's YAML file."""

    model: str = ""
    variant: Names = ()
    identity: str | None = Field(None, pattern=r"^[ -~]+$")  # its reply to *IDN?
    reference_ppm: Ppm = 0.0
    drift_ppm_per_s: Ppm = 0.0
    level_error_db: Gain = Field(0.0, alias="level_error")
    phase_noise_dbc_hz: Gain = Field(-120.0, alias="phase_noise")  # at 10 kHz
    query_s: Seconds = Field(1e-3, alias="query_time")
    preset_s: Seconds = Field(0.0, alias="preset_time")  # it drops what is sent meanwhile
    mode_s: Seconds = Field(0.0, alias="mode_time")  # likewise, after its mode is selected
    true_loss: Any = None

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, data: Any) -> Any:
        return {"model": data} if isinstance(data, str) else data


class GeneratorTable(InstrumentTable):
    channel: int | None = Field(None, ge=1)  # of an instrument that several roles share
    step_error_db: Loss = Field(0.0, alias="step_error")
    noise_floor_dbc_hz: Gain = Field(-150.0, alias="noise_floor")
    harmonics_dbc: tuple[Gain, ...] = Field((), alias="harmonics", max_length=8)  # second up
    spurs: tuple[tuple[Hz, Gain], ...] = ()  # offset from the carrier, dBc
    level_limit_dbm: Level | None = Field(None, alias="level_limit")
    hidden_limit_dbm: Level = Field(300.0, alias="hidden_limit")
    unlevelled_above_dbm: Level = Field(300.0, alias="unlevelled_above")
    settling_s: Seconds = Field(5e-3, alias="settling_time")
    left_on_dbm: Level | None = Field(None, alias="left_on")


class AnalyzerTable(InstrumentTable):
    danl_dbm_hz: Level = Field(-150.0, alias="danl")  # power-true, at 0 dB attenuation
    toi_dbm: Level = Field(15.0, alias="toi")
    soi_dbm: Level = Field(45.0, alias="soi")  # two-tone
    compression_dbm: Level | None = Field(None, alias="compression")  # default: TOI - 14 dB
    product_phase_deg: Degrees = Field(0.0, alias="product_phase")
    attenuator_error_db: Loss = Field(0.0, alias="attenuator_error")
    headroom_db: Loss = Field(3.0, alias="headroom")  # the IF clips this far over the reference
    max_mixer_dbm: Level = Field(-10.0, alias="max_mixer_level")  # reference less attenuation
    noise_bandwidth: float = Field(1.065, ge=1, le=2)  # over the RBW
    shape_factor: float = Field(4.5, ge=4, le=6)  # the RBW filter's width at 60 dB, over the RBW
    skirt_db: Gain = Field(-90.0, alias="skirt", le=-60)  # the filter's leakage at 3 RBWs
    sweep_loss_db: Loss = Field(0.04, alias="sweep_loss", le=3)  # at the auto-coupled speed
    sweep_lag: float = Field(0.05, ge=0, le=1)  # in RBWs, at the same speed
    fft_bin_spacing: float = Field(0.12, ge=0.01, le=1)  # in RBWs; 0.12 loses up to 0.04 dB
    fft_processing_s: Seconds = Field(1e-3, alias="fft_processing")  # for each 1000 RBWs
    converter_toi_dbm: Level | None = Field(None, alias="converter_toi")  # default: TOI + 3 dB
    fft_below_hz: Hz = Field(0.0, alias="fft_below")
    spurs: tuple[tuple[PositiveHz, Level], ...] = ()  # frequency, dBm at the input
    ac_corner_hz: Hz = Field(0.0, alias="ac_corner")  # 3 dB down, while the input is AC-coupled
    preselector_hz: PositiveHz = Field(1e12, alias="preselector_above")
    preselector_error_db: Loss = Field(0.0, alias="preselector_error")  # as it is off centre
    sweep_overhead_s: Seconds = Field(5e-3, alias="sweep_overhead")
    attenuator_s: Seconds = Field(20e-3, alias="attenuator_time")


class ReceiverTable(Table):
    """What follows the DUT's stages in a receiver that has no IF to probe."""

    kind: Literal["iq", "audio", "level"] = "iq"
    reference_ppm: Ppm = 0.0
    tuning_error_hz: Hz = Field(0.0, alias="tuning_error")
    bandwidth_hz: PositiveHz | None = Field(None, alias="bandwidth")
    rejection_db: Loss = Field(120.0, alias="rejection")  # of the channel filter
    phase_noise_dbc_hz: Gain | None = Field(None, alias="phase_noise")  # its LO's, at 10 kHz
    agc_db: Gain | None = Field(None, alias="agc")  # against full scale: it holds the power there
    gain_db: Gain = Field(20.0, alias="gain")  # the setting at which its other figures hold
    latency_s: Seconds = Field(0.0, alias="latency")  # what it gives is this old

    # Samples
    sample_rate_hz: PositiveHz | None = Field(None, alias="sample_rate")
    full_scale_dbm: Level | None = Field(None, alias="full_scale")  # after the DUT's stages
    bits: int | None = Field(12, ge=1, le=32)
    converter_noise: float = Field(0.6, ge=0)  # RMS, in steps. Under 0.5, the steps make products
    dc_db: Gain = Field(-45.0, alias="dc")
    image_db: Gain = Field(-40.0, alias="image")
    spurs: tuple[tuple[Hz, Gain], ...] = ()  # frequency in the samples, dB against full scale
    inverted: bool = False  # I and Q are swapped, or the audio is the lower sideband
    tilt_db: Gain = Field(0.0, alias="tilt")  # of the audio, for each octave
    block_samples: int = Field(131072, ge=256, le=2**20)  # in which rtl_tcp sends them
    overhead_s: Seconds = Field(0.0, alias="overhead")  # before each record begins
    gaps_per_s: float = Field(0.0, ge=0)  # at each, some samples are dropped

    # A level reading
    step_db: Loss = Field(0.5, alias="step")
    scale: float = Field(1.0, gt=0)  # of the reading, for each dB
    bend_db: Loss = Field(0.0, alias="bend", le=6)
    range_dbm: tuple[Level, Level] = Field((-200.0, 100.0), alias="range")  # after the stages
    averaging_s: Seconds = Field(0.05, alias="averaging", gt=0)


class FaultTable(Table):
    kind: Literal[
        "silence",
        "late",
        "drop",
        "garble",
        "reject",
        "unlevelled",
        "trip",
        "restart",
        "unplug",
        "align",
        "key-in",
    ]
    at: int = Field(1, ge=1)  # counted over the exchanges that `instrument` and `command` select
    instrument: Role | None = None
    command: str = ""
    count: int = Field(1, ge=1)
    delay_s: Seconds = Field(10.0, alias="delay")
    panel: Role | None = None  # where `keys` are keyed in
    keys: str = ""  # as the SCPI commands that do the same

    @model_validator(mode="after")
    def _has_keys(self) -> "FaultTable":
        if (self.kind == "key-in") != bool(self.panel and self.keys):
            raise ValueError(
                "a fault of the kind 'key-in' needs both 'panel' and 'keys'. Other kinds take "
                "neither."
            )
        return self


class SupplyTable(Table):
    model: Literal["supply"] = "supply"
    voltage_v: float = Field(3.3, alias="voltage", gt=0, le=60)  # at which the DUT is as stated
    current_a: float = Field(0.06, alias="current", gt=0, le=5)  # there, without RF
    efficiency: float = Field(0.5, gt=0, le=1)  # RF output, over the DC power that it adds
    gain_db_per_v: float = Field(1.0, alias="gain_slope", ge=-10, le=10)
    intercept_db_per_v: float = Field(2.0, alias="intercept_slope", ge=-10, le=10)


class ChamberTable(Table):
    model: Literal["chamber"] = "chamber"
    rate_k_per_s: float = Field(0.05, alias="rate", gt=0)
    gain_db_per_k: float = Field(-0.015, alias="gain_slope", ge=-1, le=1)
    intercept_db_per_k: float = Field(-0.01, alias="intercept_slope", ge=-1, le=1)
    nf_db_per_k: float = Field(0.012, alias="nf_slope", ge=-1, le=1)


class StandInTable(Table):
    model: Literal["stand-in"] = "stand-in"


EquipmentTable = Annotated[
    SupplyTable | ChamberTable | StandInTable,
    Field(discriminator="model"),
    BeforeValidator(lambda table: {"model": table} if isinstance(table, str) else table),
]


class SimulationTable(Table):
    generator1: GeneratorTable = Field(default_factory=GeneratorTable.model_construct)
    generator2: GeneratorTable = Field(default_factory=GeneratorTable.model_construct)
    analyzer: AnalyzerTable = Field(default_factory=AnalyzerTable.model_construct)
    lo: GeneratorTable = Field(default_factory=GeneratorTable.model_construct)
    receiver: ReceiverTable | None = None
    equipment: dict[str, EquipmentTable] = Field(default_factory=dict)
    seed: int = Field(0, ge=0)
    tidy: bool = False  # start from the preset state, not from the last user's
    stage: tuple[StageTable, ...] = ()
    lineup: str | None = None
    channel_hz: PositiveHz = Field(1e9, alias="channel")  # for an LO that follows, until retuned
    unplugged: bool = False
    source_ip3_dbm: Level | None = Field(None, alias="source_ip3")  # at the DUT input
    source_ip2_dbm: Level | None = Field(None, alias="source_ip2")
    source_phase_deg: Degrees = Field(0.0, alias="source_phase")
    fault: tuple[FaultTable, ...] = ()

    @model_validator(mode="after")
    def _one_dut(self) -> "SimulationTable":
        if self.stage and self.lineup:
            raise ValueError("give [[simulation.stage]] tables or 'lineup', not both.")
        return self
