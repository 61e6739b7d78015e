"""The result of one point. Levels are dBm per tone at the DUT's ports; None is "unknown"."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, Literal

from labmeas.results.saved import AtLevel, ColumnReading

Status = Literal["ok", "bound", "invalid"]
Bound = Literal[">=", "<="]  # how the true value relates to the one that is given

# A result's input level is corrected by less than this, and a method's levels are further apart.
SAME_LEVEL_DB = 0.25


@dataclass(frozen=True, slots=True)
class Flag:
    """A finding that bears on a result.

    Attributes:
        code: A stable name, such as `"near-noise"`. Scripts may test it.
        message: What was seen, why it matters and what to do. The wording may change.
    """

    code: str
    message: str


@dataclass(frozen=True, slots=True)
class Term:
    """One line of the uncertainty budget, at 95 %."""

    name: str
    value_db: float
    source: Literal["run", "data sheet"]
    port: Literal["both", "input", "output"] = "both"  # the intercept that it bears on
    assumed: bool = False  # it rests on a figure of ours, which the user has not given


@dataclass(frozen=True, slots=True)
class Rung:
    """One row of a level sweep: the tone and one product at the output, at one input level."""

    level_dbm: float
    tone_dbm: float | None = None  # the virtual tone, out of band
    product_dbm: float | None = None  # noise subtracted; None when not seen
    floor_dbm: float | None = None
    order: int | None = None
    side: str = ""
    used: bool = False  # the result rests on it
    note: str = ""  # why not: "noise", "search", "compression", "clipped", or the status


@dataclass(frozen=True, slots=True)
class Spectrum:
    """A trace for the report, with evenly spaced points."""

    start_hz: float
    stop_hz: float
    level_dbm: tuple[float, ...]
    marks: Mapping[str, float] = field(default_factory=dict)  # line name to frequency in Hz


@dataclass(frozen=True, slots=True, kw_only=True)
class Result:
    """The result of one point. It is frozen, and `print(result)` shows it as a short table.

    Levels are in dBm per tone at the DUT's ports, and an unknown figure is None. These are the
    main fields. The manual's page on results lists them all.

    Attributes:
        status: `"ok"` is a measurement. `"bound"` means that the DUT is at least as good as the
            figures say. `"invalid"` has only readings, and its flags give the cause.
        iip_dbm: The input intercept point, from the worse product.
        oip_dbm: The output intercept point, from the worse product.
        imd_dbc: The worse product, relative to the tones, at the input level `level_dbm`.
        gain_db: The DUT's gain.
        uncertainty_db: The uncertainty of the main figures, at 95 % confidence.
        flags: What labmeas found, each with its remedy.
        limits: `"pass"`, `"marginal"` or `"fail"`. It is None if the point has no limits.
    """

    method: str
    order: int | None = None
    frequency_hz: float | None = None
    spacing_hz: float | None = None
    status: Status
    iip_dbm: float | None = None  # the worse side
    oip_dbm: float | None = None
    gain_db: float | None = None  # at the tones in-band, in the channel out of band
    uncertainty_db: float | None = None  # 95 %; the larger of the input's and the output's
    flags: tuple[Flag, ...] = ()

    # Lower and upper: the product in-band (order 2: difference, sum); the tones out of band.
    iip_lower_dbm: float | None = None
    iip_upper_dbm: float | None = None
    iip_mean_dbm: float | None = None
    oip_lower_dbm: float | None = None
    oip_upper_dbm: float | None = None
    oip_mean_dbm: float | None = None

    iip_uncertainty_db: float | None = None
    oip_uncertainty_db: float | None = None
    run_uncertainty_db: float | None = None  # the part that the run itself determined
    uncertainty_terms: tuple[Term, ...] = ()

    level_dbm: float | None = None  # the input level
    tone_dbm: float | None = None
    virtual_tone_dbm: float | None = None
    product_dbm: float | None = None
    floor_dbm: float | None = None  # at the output, in bandwidth_hz
    bandwidth_hz: float | None = None  # noise bandwidth of the floor and the figures from it

    # desense
    snr_db: float | None = None
    desense_db: float | None = None
    mds_dbm: float | None = None
    mds_bandwidth_hz: float | None = None
    two_tone_range_db: float | None = None

    # compression, noise-figure and dynamic-range
    ip1db_dbm: float | None = None
    op1db_dbm: float | None = None
    nf_db: float | None = None
    iip2_dbm: float | None = None
    oip2_dbm: float | None = None
    noise_floor_dbm: float | None = None  # at the input
    sensitivity_dbm: float | None = None
    dynamic_range_db: float | None = None
    sfdr_db: float | None = None
    min_snr_db: float | None = None
    min_ci_db: float | None = None

    # the slopes in dB per dB, and the input levels that they were measured between
    tone_slope: float | None = None
    product_slope: float | None = None
    window_low_dbm: float | None = None
    window_high_dbm: float | None = None

    limits: Literal["pass", "marginal", "fail"] | None = None
    axes: Mapping[str, str | float | int | bool] = field(default_factory=dict)  # the user's own
    source: str | None = None  # the analysed file
    simulated: bool = False
    bench_time_s: float | None = None
    rungs: tuple[Rung, ...] = ()
    spectrum: Spectrum | None = None

    # The fields' order is that of the CSV's columns, so a new field goes below, never above.
    product_slope_uncertainty: float | None = None  # 95 %

    # a converter
    lo_hz: float | None = None
    lo_level_dbm: float | None = None  # at the LO port, if the bench gave the LO
    output_frequency_hz: float | None = None  # where `frequency_hz` comes out

    # The products at `level_dbm`, against `tone_dbm` or else `virtual_tone_dbm`.
    imd_dbc: float | None = None  # the worse side
    imd_lower_dbc: float | None = None
    imd_upper_dbc: float | None = None
    output_level_dbm: float | None = None  # as asked for; `tone_dbm` is what was reached

    # imd, whose `uncertainty_db` is that of the figures in dBc
    product_lower_dbm: float | None = None
    product_upper_dbm: float | None = None
    product_input_dbm: float | None = None  # out of band: the on-channel signal that equals it
    total_dbm: float | None = None  # the mean power of both tones at the output
    pep_dbm: float | None = None  # and their peak envelope power
    compression_db: float | None = None  # small-signal gain less `gain_db`; negative is expansion
    iip_at_level_dbm: float | None = None  # from this one input level, so it holds at no other
    oip_at_level_dbm: float | None = None
    input_uncertainty_db: float | None = None  # 95 %, of a level at each port
    output_uncertainty_db: float | None = None

    # What the procedure's `[monitors]` read at this point, such as a supply current, by name.
    monitors: Mapping[str, float] = field(default_factory=dict)

    # A receiver that is its own meter. Its output figures are unknown, and its rungs and its
    # spectrum are the levels at its input that would equal them.
    receiver: str | None = None  # what it gives: "iq", "audio" or "level"
    receiver_gain_db: float | None = None  # as it was set, if the procedure set it
    generator_offset_hz: float | None = None  # generator 1 was set this much higher, to be heard

    # receiver-card. Its ranges begin at `mds_dbm`.
    blocking_dbm: float | None = None  # the tone beside the channel that lowers the gain by 1 dB
    blocking_range_db: float | None = None
    reciprocal_range_db: float | None = None  # up to the tone that doubles the noise
    phase_noise_dbc_hz: float | None = None  # that follows from it; the generator's is included
    limited_by: str | None = None  # what makes the smallest of the three ranges

    # A recording, whose levels are in dB against full scale.
    tone_dbfs: float | None = None
    oip_dbfs: float | None = None

    # Where figures differ in whether they are bounds: the ones that are, by their names.
    bounds: Mapping[str, Bound] = field(default_factory=dict)

    # The terms of those figures that `uncertainty_terms` does not cover, by their names.
    budgets: Mapping[str, tuple[Term, ...]] = field(default_factory=dict)

    # saved data
    floor_subtracted: bool | None = None  # from the products in `rungs`; a run's always is
    read_as: tuple[ColumnReading, ...] = ()  # how each column of the file was understood
    at_levels: tuple[AtLevel, ...] = ()  # what each row of a table gives alone

    def figure(self, name: str) -> float | None:
        """Look up a number by its name.

        Args:
            name: The name of a monitor, or of a field such as `"oip_dbm"`.

        Returns:
            The number, or None if the result has no finite number of that name.
        """
        value = self.monitors[name] if name in self.monitors else getattr(self, name, None)
        return value if isinstance(value, int | float) and math.isfinite(value) else None

    def __repr__(self) -> str:
        from labmeas.results import text

        return text.result_line(self)

    def __str__(self) -> str:
        from labmeas.results import text

        return text.result_text(self)

    def _repr_html_(self) -> str:
        from labmeas.results import text

        return text.result_html(self)

    def to_json(self) -> dict[str, Any]:
        """Convert the result to plain data.

        Returns:
            A dictionary of all the fields, as `--json` prints them. NaN and infinity become None.
        """
        data: dict[str, Any] = plain(self)
        return data

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Result":
        """Rebuild a result from plain data.

        Args:
            data: What `to_json` returned, or one of the `results` that `--json` printed.

        Returns:
            The result.
        """
        values = dict(data)
        lists = {"flags": Flag, "uncertainty_terms": Term, "rungs": Rung}
        for name, kind in (lists | {"read_as": ColumnReading, "at_levels": AtLevel}).items():
            values[name] = tuple(kind(**item) for item in data.get(name, ()))
        values["budgets"] = {
            name: tuple(Term(**term) for term in terms)
            for name, terms in data.get("budgets", {}).items()
        }
        if trace := data.get("spectrum"):
            values["spectrum"] = Spectrum(**{**trace, "level_dbm": tuple(trace["level_dbm"])})
        return cls(**values)


def finite(value: float) -> float | None:
    """A figure as a result holds it: None if it is infinite or not a number."""
    return float(value) if math.isfinite(value) else None


def plain(value: Any) -> Any:
    """Dataclasses as dictionaries, tuples as lists, and NaN or infinity as None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if is_dataclass(value):
        return {item.name: plain(getattr(value, item.name)) for item in fields(value)}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return value
