"""One point to measure: a procedure file's keys, with a single value each."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from labmeas.core.stage import Sideband
from labmeas.files.toml import Db, Dbm, PositiveHz, Seconds, Table

RECEIVER_METHODS = ("virtual-tone", "desense", "receiver-card")
SINGLE_TONE_METHODS = ("compression", "noise-figure")
_LEVELLED_METHODS = ("in-band", "imd")  # they read the tones at the output
_MOST_OVER_TOLERANCE_DB = 0.2
# More than the spread of most parts, and 0.5 dB less than a forgotten 3 dB pad.
_GAIN_TOLERANCE_DB = 2.5
_LONGEST_WAIT_S = 3600.0  # a longer one is a slip of the unit


def _word(value: Any) -> Any:
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


def _auto(value: Any) -> Any:
    return None if _word(value) == "auto" else value


Word = BeforeValidator(_word)
Method = Literal[
    "in-band",
    "virtual-tone",
    "desense",
    "imd",
    "compression",
    "noise-figure",
    "dynamic-range",
    "receiver-card",
]
_ORDERS = range(2, 10)
Order = Annotated[int, Field(ge=_ORDERS[0], le=_ORDERS[-1])]


class Dut(Table):
    """The `[dut]` table of a procedure file."""

    name: str = ""
    serial: str = ""
    max_input_dbm: Dbm = Field(
        alias="max_input",
        description='the highest total power that cannot damage the DUT, such as "0 dBm"',
    )
    lo_hz: PositiveHz | None = Field(None, alias="lo")
    if_hz: PositiveHz | None = Field(None, alias="intermediate_frequency")
    lo_side: Annotated[Literal["low", "high", "below", "above"], Word] | None = None
    output: Sideband = "difference"
    lo_level_dbm: Dbm | None = Field(None, alias="lo_level")  # at the LO port, from the bench
    max_lo_dbm: Dbm | None = Field(None, alias="max_lo")
    channel_bandwidth_hz: PositiveHz | None = Field(None, alias="channel_bandwidth")
    receiver_gain_db: Db | None = Field(None, alias="receiver_gain", ge=-100, le=200)  # its setting
    swr: float = Field(1.4, ge=1, le=20)  # of its ports, for the mismatch uncertainty

    # Nominal figures, for a dry run. A measurement assumes none, and only compares its gain.
    gain_db: Db | None = Field(None, alias="gain")
    gain_tolerance_db: Db = Field(_GAIN_TOLERANCE_DB, alias="gain_tolerance", gt=0)
    nf_db: Db | None = Field(None, alias="nf")
    iip3_dbm: Dbm | None = Field(None, alias="iip3")
    oip3_dbm: Dbm | None = Field(None, alias="oip3")
    iip2_dbm: Dbm | None = Field(None, alias="iip2")
    oip2_dbm: Dbm | None = Field(None, alias="oip2")
    op1db_dbm: Dbm | None = Field(None, alias="op1db")
    lineup: str | None = None

    @model_validator(mode="after")
    def _one_lo(self) -> Self:
        if self.lo_hz and self.if_hz:
            raise ValueError("'lo' and 'intermediate_frequency' both set the LO. Keep one.")
        if bool(self.if_hz) != bool(self.lo_side):
            raise ValueError(
                "'intermediate_frequency' and 'lo_side' (\"low\" or \"high\") go together, and one "
                "is missing. Give both, or give 'lo' alone."
            )
        return self

    @model_validator(mode="after")
    def _lo_suits(self) -> Self:
        if self.output == "sum" and not self.lo_hz:
            raise ValueError(
                "output = \"sum\" needs the LO frequency as 'lo'. An upconverter's IF is its "
                "input, so give the IF as 'frequency', not as 'intermediate_frequency'."
            )
        if self.lo_level_dbm is None:
            return self
        if not (self.lo_hz or self.if_hz):
            raise ValueError(
                "'lo_level' needs the LO's frequency. Add 'lo' or 'intermediate_frequency'."
            )
        if self.max_lo_dbm is not None and self.lo_level_dbm > self.max_lo_dbm:
            raise ValueError(
                f"a lo_level of {self.lo_level_dbm:g} dBm exceeds max_lo ({self.max_lo_dbm:g} "
                "dBm), and could damage the DUT. Lower 'lo_level'."
            )
        return self

    def lo_for(self, channel_hz: float) -> float | None:
        """The LO frequency for this input frequency. None if the DUT does not convert."""
        if self.if_hz is None:
            return self.lo_hz
        return channel_hz + (self.if_hz if self.lo_side in ("high", "above") else -self.if_hz)


class Point(Table):
    """What to measure at one point. The aliases are the keys of a procedure file."""

    method: Annotated[Method, Word] = "in-band"
    order: Order = 3  # that its result is about
    orders: tuple[Order, ...] = ()  # all that are read together, if `order` was a list
    frequency_hz: PositiveHz | None = Field(None, alias="frequency")
    spacing_hz: PositiveHz | None = Field(None, alias="spacing")
    tones_hz: tuple[PositiveHz, PositiveHz] | None = Field(None, alias="tones")
    side: Annotated[Literal["above", "below", "both"], Word] = "above"
    level_dbm: Annotated[Dbm | None, BeforeValidator(_auto)] = Field(None, alias="level")
    output_level_dbm: Dbm | None = Field(None, alias="output_level")
    dwell_s: Seconds | None = Field(None, alias="dwell", ge=0, le=_LONGEST_WAIT_S)
    rf_off_time_s: Seconds | None = Field(None, alias="rf_off_time", ge=0, le=_LONGEST_WAIT_S)
    tolerance_db: Db = Field(0.1, alias="tolerance", ge=0.01, le=3)
    # The fall of S/N that desense aims at.
    desense_db: Db = Field(3.01, alias="desense", ge=0.5, le=20)
    # desense: the starting S/N (12 dB). dynamic-range: the least usable S/N (0 dB).
    snr_db: Db | None = Field(None, alias="snr", ge=-10, le=100)
    ci_db: Db | None = Field(None, alias="ci", ge=0)
    bandwidth_hz: PositiveHz | None = Field(None, alias="bandwidth")
    ip2: bool = False
    max_time_s: Seconds | None = Field(None, alias="max_time", ge=0.1)
    dut: Dut

    @model_validator(mode="before")
    @classmethod
    def _list_of_orders(cls, keys: Any) -> Any:
        if not (isinstance(keys, dict) and isinstance(keys.get("order"), list | tuple)):
            return keys
        if _word(keys.get("method")) != "imd":
            raise ValueError('order: only method = "imd" takes a list. Give one order.')
        orders = keys["order"]
        if not orders or len(set(map(str, orders))) < len(orders):
            raise ValueError("order: list each order once, like order = [3, 5].")
        for order in orders:
            if isinstance(order, bool) or order not in _ORDERS:
                raise ValueError(f"order: {order!r} is not a whole number from 2 to 9. Correct it.")
        return keys | {"order": orders[0], "orders": orders}

    @model_validator(mode="after")
    def _levels_suit(self) -> Self:
        if self.output_level_dbm is not None and self.method not in _LEVELLED_METHODS:
            raise ValueError(
                f"{self.method} cannot set 'output_level'; only in-band and imd can. Remove "
                "'output_level'."
            )
        if self.output_level_dbm is not None and self.level_dbm is not None:
            raise ValueError("'level' and 'output_level' both set the tones' level. Keep one.")
        if self.method == "imd" and not self.has_level:
            raise ValueError(
                "imd measures at a stated level. Add 'output_level' (per tone at the DUT output) "
                "or 'level' (per tone at its input)."
            )
        if self.dwell_s and not (self.has_level and self.method in _LEVELLED_METHODS):
            raise ValueError(
                "'dwell' is the wait at a stated level, for in-band and imd. Add 'level' or "
                "'output_level', or remove 'dwell'."
            )
        return self

    @model_validator(mode="after")
    def _complete(self) -> Self:
        two_tones = self.method not in SINGLE_TONE_METHODS
        if self.frequency_hz is None and not (self.tones_hz and self.method in _LEVELLED_METHODS):
            raise ValueError("'frequency' is required. Add it, like frequency = \"1 GHz\".")
        if two_tones and self.spacing_hz is None and self.tones_hz is None:
            raise ValueError("'spacing' or 'tones' is required. Add one, like spacing = \"1 MHz\".")
        if self.spacing_hz and self.tones_hz:
            raise ValueError("'spacing' and 'tones' both place the tones. Keep one.")
        if self.tones_hz and self.tones_hz[0] == self.tones_hz[1]:
            raise ValueError(
                "tones: both tones have the same frequency. Give two different frequencies."
            )
        if self.side == "both" and self.tones_hz:
            raise ValueError("side = \"both\" places the tones itself. Use 'spacing', not 'tones'.")
        if self.method == "dynamic-range" and not self.noise_bandwidth_hz:
            raise ValueError(
                "'bandwidth' is required for the noise floor. Add it, like bandwidth = \"1 MHz\"."
            )
        if self.method == "dynamic-range" and self.order != 3:
            raise ValueError(
                "dynamic-range always measures IP3, so it takes no other order. Remove 'order'. "
                "To measure IP2 as well, add ip2 = true."
            )
        own_levels = (*SINGLE_TONE_METHODS, "dynamic-range", "receiver-card")
        if self.level_dbm is not None and self.method in own_levels:
            raise ValueError(f"{self.method} chooses the input levels itself. Remove 'level'.")
        return self

    @property
    def has_level(self) -> bool:
        """Whether the user states the level, at either port."""
        return self.level_dbm is not None or self.output_level_dbm is not None

    def each_order(self) -> "list[Point]":
        """The points that share this one's readings, one for each result."""
        return [self.model_copy(update={"order": order}) for order in self.orders] or [self]

    @property
    def error_limit_db(self) -> float:
        """The most that all errors together may be in an `ok` result."""
        return self.tolerance_db + min(2 * self.tolerance_db, _MOST_OVER_TOLERANCE_DB)

    @property
    def centre_hz(self) -> float:
        """`frequency`, which in-band `tones` make optional."""
        return self.frequency_hz or sum(self.tones_hz or ()) / 2

    @property
    def lo_hz(self) -> float | None:
        return self.dut.lo_for(self.centre_hz)

    @property
    def output_hz(self) -> float:
        """Where `centre_hz` comes out of the DUT."""
        lo_hz = self.lo_hz or 0.0
        return self.centre_hz + lo_hz if self.dut.output == "sum" else abs(self.centre_hz - lo_hz)

    @property
    def tone_spacing_hz(self) -> float | None:
        return abs(self.tones_hz[1] - self.tones_hz[0]) if self.tones_hz else self.spacing_hz

    @property
    def noise_bandwidth_hz(self) -> float | None:
        return self.bandwidth_hz or self.dut.channel_bandwidth_hz
