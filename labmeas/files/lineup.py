"""Lineup files: `[[stage]]` tables or a spreadsheet, which also describe a simulated DUT."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from labmeas.core.curve import Curve
from labmeas.core.grid import Complex
from labmeas.core.ports import DeclaredPorts, MeasuredPorts
from labmeas.core.stage import (
    LO_FIELDS,
    Filter,
    Memory,
    PowerLaw,
    Ripple,
    Shape,
    Sideband,
    Stage,
    Warming,
)
from labmeas.errors import InputError
from labmeas.files.lineup_sheet import is_sheet, read_stage_rows
from labmeas.files.loss import read_loss
from labmeas.files.sizes import MAX_STAGES, check_count
from labmeas.files.text import decode, read_bytes
from labmeas.files.toml import Db, Dbm, Hz, PositiveHz, Seconds, Table, read_toml, validate
from labmeas.files.touchstone import is_touchstone, read_s_parameters

MAX_MIXERS = 4  # each adds an axis to the propagation, and so does each supply ripple
Gain = Annotated[Db, Field(ge=-300, le=200)]
_LARGEST_LOSS_DB = 300.0
Loss = Annotated[Db, Field(ge=0, le=_LARGEST_LOSS_DB)]
Level = Annotated[Dbm, Field(ge=-300, le=300)]
Degrees = Annotated[float, Field(allow_inf_nan=False)]


def _is_infinite(value: object) -> bool:
    if isinstance(value, str):
        number = value.lower().strip().removesuffix("dbm").removesuffix("db").strip(" +")
        return number in ("inf", "infinity", "\u221e")
    return value == math.inf


# An intercept or a compression point. `inf` says that the stage has none.
Limit = Annotated[Level | None, BeforeValidator(lambda v: None if _is_infinite(v) else v)]
# A return loss or an isolation, in which the largest loss stands for `inf`: JSON has no `inf`.
PortLoss = Annotated[Loss, BeforeValidator(lambda v: _LARGEST_LOSS_DB if _is_infinite(v) else v)]

# Keys that describe a stage as a whole: its branches cannot differ in them.
_NOT_IN_A_BRANCH = ("agc_dbm", "ripple", "warming", "lo_level_dbm")
_BESIDE_BRANCHES = {"name", "branch", "hybrid_deg", "warming"}
# The reference impedance in a Touchstone file's option line.
_REFERENCE = re.compile(r"^[ \t]*#[^!\n]*\br *(\d+(?:\.\d*)?(?:e[+-]?\d+)?)", re.I | re.M)


class FilterTable(Table):
    """3 dB edges as `low` and/or `high`, or as `centre` and `bandwidth`."""

    low_hz: PositiveHz | None = Field(None, alias="low")
    high_hz: PositiveHz | None = Field(None, alias="high")
    centre_hz: PositiveHz | None = Field(None, alias="centre")
    bandwidth_hz: PositiveHz | None = Field(None, alias="bandwidth")
    order: int | None = Field(None, ge=1, le=20)
    rejection_db: Loss = Field(200.0, alias="rejection")

    @model_validator(mode="after")
    def _has_a_passband(self) -> Self:
        by_edges = self.low_hz or self.high_hz
        band = (self.centre_hz, self.bandwidth_hz)
        if any(band) if by_edges else not all(band):
            raise ValueError(
                "a filter needs its passband. Give 'low', 'high' or both, or else give 'centre' "
                "and 'bandwidth'."
            )
        edges = self.filter()
        if edges.low_hz is not None and not 0 < edges.low_hz < (edges.high_hz or float("inf")):
            raise ValueError("the lower edge must lie between 0 Hz and the upper edge.")
        return self

    def filter(self) -> Filter:
        low_hz, high_hz = self.low_hz, self.high_hz
        if self.centre_hz and self.bandwidth_hz:
            low_hz = self.centre_hz - self.bandwidth_hz / 2
            high_hz = self.centre_hz + self.bandwidth_hz / 2
        return Filter(low_hz, high_hz, self.order, self.rejection_db)


class PowerLawTable(Table):
    slope: float = Field(ge=2, lt=3)
    im3_dbc: Db = Field(alias="im3", ge=-250, le=-30)  # near -22 dBc the curve starts to clip
    level_dbm: Level = Field(alias="level")


class MemoryTable(Table):
    time_constant_s: Seconds = Field(alias="time_constant", gt=0)
    product_db: Db = Field(alias="product", ge=-300, le=6)  # more would rival the saturated tones
    phase_deg: Degrees = Field(Memory.phase_deg, alias="phase")


class RippleTable(Table):
    frequency_hz: PositiveHz = Field(alias="frequency")
    sidebands_dbc: Db = Field(alias="sidebands", ge=-300, le=-20)
    phase_deg: Degrees = Field(Ripple.phase_deg, alias="phase")


class WarmingTable(Table):
    db_per_sweep: Gain = Field(Warming.db_per_sweep, alias="per_sweep")
    db_per_s: Gain = Field(Warming.db_per_s, alias="per_second")
    limit_db: Loss = Field(Warming.limit_db, alias="limit", le=20)


class StageTable(Table):
    name: str = ""
    gain_db: Gain = Field(0.0, alias="gain")
    nf_db: Loss | None = Field(None, alias="nf")  # default: its loss, as for a passive part
    iip3_dbm: Limit = Field(None, alias="iip3")
    oip3_dbm: Limit = Field(None, alias="oip3")
    iip2_dbm: Limit = Field(None, alias="iip2")
    oip2_dbm: Limit = Field(None, alias="oip2")
    ip1db_dbm: Limit = Field(None, alias="ip1db")
    op1db_dbm: Limit = Field(None, alias="op1db")
    filter: FilterTable | None = None
    touchstone: str | None = None
    input_return_loss_db: PortLoss | None = Field(None, alias="input_return_loss")
    output_return_loss_db: PortLoss | None = Field(None, alias="output_return_loss")
    reverse_isolation_db: PortLoss | None = Field(None, alias="reverse_isolation")
    phase_deg: Degrees = Field(0.0, alias="phase")
    branch: tuple["StageTable", ...] = ()
    hybrid_deg: Literal[0, 90, 180] = Field(0, alias="hybrid")
    lo_hz: PositiveHz | None = Field(None, alias="lo")
    intermediate_hz: PositiveHz | None = Field(None, alias="intermediate_frequency")
    lo_side: Literal["low", "high"] = "low"
    output: Sideband = "difference"
    shape: Shape = "tanh"
    null_dbm: Level | None = Field(None, alias="null")
    asymmetry_db: Gain = Field(0.0, alias="asymmetry")
    product_phase_deg: Degrees = Field(0.0, alias="product_phase")
    slope_db_per_ghz: Gain = Field(0.0, alias="gain_slope")
    slope_from_hz: Hz = Field(1e9, alias="gain_frequency")
    agc_dbm: Level | None = Field(None, alias="agc")
    agc_detector: Literal["input", "output"] = "input"
    agc_slope: float = Field(1.0, gt=0, le=1)
    lo_error_hz: Hz = Field(0.0, alias="lo_error")
    lo_drift_hz_per_s: Hz = Field(0.0, alias="lo_drift")
    lo_phase_noise_dbc_hz: Gain | None = Field(None, alias="lo_phase_noise")
    lo_leakage_dbm: Level | None = Field(None, alias="lo_leakage")
    feedthrough_db: Loss | None = Field(None, alias="feedthrough")
    other_sideband_db: Loss | None = Field(None, alias="other_sideband")
    lo_level_dbm: Level | None = Field(None, alias="lo_level")
    lo_gain_slope: float = Field(Stage.lo_gain_slope, ge=0, le=1)
    lo_intercept_slope: float = Field(Stage.lo_intercept_slope, ge=0, le=1)
    expansion_db: Db | None = Field(None, alias="expansion", ge=0.01, le=6)
    power_law: PowerLawTable | None = None
    memory: MemoryTable | None = None
    ripple: RippleTable | None = None
    warming: WarmingTable | None = None
    run: str | tuple[str, ...] | None = None  # run folders with the figures not given here
    run_frequency_hz: PositiveHz | None = Field(None, alias="run_frequency")

    @model_validator(mode="after")
    def _no_figure_twice(self) -> Self:
        for keys, first, second in (
            ("'iip3' or 'oip3'", self.iip3_dbm, self.oip3_dbm),
            ("'iip2' or 'oip2'", self.iip2_dbm, self.oip2_dbm),
            ("'ip1db' or 'op1db'", self.ip1db_dbm, self.op1db_dbm),
            ("'filter' or 'touchstone'", self.filter, self.touchstone),
            ("'lo' or 'intermediate_frequency'", self.lo_hz, self.intermediate_hz),
            ("'expansion' or 'null'", self.expansion_db, self.null_dbm),
        ):
            if first is not None and second is not None:
                raise ValueError(f"give {keys}, not both.")
        return self

    @model_validator(mode="after")
    def _mixer_has_an_lo(self) -> Self:
        if self.output == "sum" and not self.lo_hz:
            raise ValueError("output = \"sum\" needs a fixed LO. Give 'lo'.")
        if self.lo_level_dbm is not None and not (self.lo_hz or self.intermediate_hz):
            raise ValueError("'lo_level' is for a mixer. Add 'lo' or 'intermediate_frequency'.")
        return self

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        has_ip3 = any(v is not None for v in (self.iip3_dbm, self.oip3_dbm, self.run))
        shapes_curve = any(v is not None for v in (self.ip1db_dbm, self.op1db_dbm, self.null_dbm))
        if self.power_law and (has_ip3 or shapes_curve):
            raise ValueError(
                "'power_law' sets all the odd orders. Move 'iip3', 'oip3', 'ip1db', 'op1db', "
                "'null' or 'run' to another stage."
            )
        for key, value in (("expansion", self.expansion_db), ("memory", self.memory)):
            if value is not None and not has_ip3:
                raise ValueError(f"'{key}' needs the stage's intercept. Add 'iip3' or 'oip3'.")
        if self.expansion_db is not None and self.shape != "tanh":
            raise ValueError("a stage with 'expansion' has a class-AB curve. Remove 'shape'.")
        return self

    @model_validator(mode="after")
    def _ports_fit(self) -> Self:
        if self._declared_ports() and self.touchstone and is_touchstone(_file(self.touchstone)):
            raise ValueError(
                "the Touchstone file gives the return losses and the reverse isolation. "
                "Remove those keys."
            )
        one_way = self.lo_hz or self.intermediate_hz or self.ripple or self.agc_dbm is not None
        if one_way and self.reverse_isolation_db is not None:
            raise ValueError(
                "a mixer, or a stage with 'agc' or 'ripple', is modelled without a reverse path. "
                "Remove 'reverse_isolation'."
            )
        return self

    @model_validator(mode="after")
    def _branches_fit(self) -> Self:
        if self.hybrid_deg and len(self.branch) != 2:
            raise ValueError("a 'hybrid' feeds two branches. Give two [[stage.branch]] tables.")
        if not self.branch:
            return self
        if len(self.branch) < 2:
            raise ValueError(
                "a stage with branches needs at least two. Add another [[stage.branch]]."
            )
        for name in sorted(self.model_fields_set - _BESIDE_BRANCHES):
            raise ValueError(
                f"a stage with branches cannot have '{_key(name)}' itself. Give it in each "
                "branch. Put a splitter's loss in a stage before this one."
            )
        for name in _NOT_IN_A_BRANCH:
            if any(name in branch.model_fields_set for branch in self.branch):
                raise ValueError(f"a branch cannot have '{_key(name)}'. Give it to another stage.")
        lo, *others = (branch._lo() for branch in self.branch)
        if any(other != lo for other in others):
            raise ValueError("the branches share one LO. Give each of them the same LO keys.")
        if self.hybrid_deg and (lo["lo_hz"] or lo["intermediate_hz"]):
            raise ValueError("branches that are mixers cannot have a hybrid. Remove 'hybrid'.")
        return self

    def _lo(self) -> dict[str, Any]:
        return self.branch[0]._lo() if self.branch else {n: getattr(self, n) for n in LO_FIELDS}

    def _declared_ports(self) -> DeclaredPorts | None:
        known = DeclaredPorts.__dataclass_fields__
        given = {name: value for name, value in self if name in known and value is not None}
        given |= {name: math.inf for name, value in given.items() if value == _LARGEST_LOSS_DB}
        return DeclaredPorts(**given) if given else None

    def stage(self, base: Path, default_name: str) -> Stage:
        """Build the `Stage` of this table. A Touchstone path is relative to the folder `base`."""
        if self.run is not None:  # calc.from_runs fills in the figures, and clears it
            raise InputError(
                f"'{self.name or default_name}' takes its figures from a run, which only "
                "`labmeas calc` reads. For a simulated DUT, write the figures in its table."
            )
        response: Filter | Curve | None = self.filter.filter() if self.filter else None
        ports: DeclaredPorts | MeasuredPorts | None = self._declared_ports()
        if self.touchstone is not None and is_touchstone(_file(self.touchstone)):
            response, ports = _read_two_port(base / _file(self.touchstone))
        elif self.touchstone is not None:  # a table of losses
            response = read_loss(self.touchstone, base)
        name = self.name or default_name
        same = {key: value for key, value in self if key in Stage.__dataclass_fields__}
        derived: dict[str, Any] = {
            **self._lo(),
            "name": name,
            "ports": ports,
            "branches": tuple(
                branch.stage(base, f"{name}, branch {n}") for n, branch in enumerate(self.branch, 1)
            ),
            "nf_db": max(-self.gain_db, 0.0) if self.nf_db is None else self.nf_db,
            "filter": response,
            "power_law": self.power_law and PowerLaw(**dict(self.power_law)),
            "memory": self.memory and Memory(**dict(self.memory)),
            "ripple": self.ripple and Ripple(**dict(self.ripple)),
            "warming": self.warming and Warming(**dict(self.warming)),
        }
        stage = Stage(**(same | derived))
        if stage.flat and not (stage.filter or stage.branches):
            # Its input intercepts are the same at every frequency.
            at_input = stage.referred_to_input()
            return replace(at_input, ip1db_dbm=stage.ip1db_dbm, op1db_dbm=stage.op1db_dbm)
        return stage


def _key(field: str) -> str:
    """A field of a stage's table, as the file names it."""
    return StageTable.model_fields[field].alias or field


def _file(name: str) -> Path:
    return Path(name.strip().replace("\\", "/"))


def _read_two_port(path: Path) -> tuple[Curve, MeasuredPorts]:
    """A Touchstone file's loss, and all of its S-parameters."""
    frequency_hz, s = read_s_parameters(path)
    if s.shape[1] != 2:
        raise InputError(f"{path}: not a two-port file. A stage needs an .s2p file.")
    if not np.isfinite(s).all() or not s[:, 1, 0].all():
        raise InputError(
            f"{path}: S21 is zero, or a value is not finite. Measure all four S-parameters."
        )
    loss_db = -20 * np.log10(np.abs(s[:, 1, 0]))
    ohms = _REFERENCE.search(decode(read_bytes(path), path))
    unmeasured = _unmeasured(s)
    for name in unmeasured:
        s[:, int(name[1]) - 1, int(name[2]) - 1] = 0
    reference_ohms = float(ohms[1]) if ohms else MeasuredPorts.reference_ohms
    return (
        Curve(tuple(loss_db.tolist()), tuple(frequency_hz.tolist()), str(path)),
        MeasuredPorts(frequency_hz, s, reference_ohms, unmeasured),
    )


def _unmeasured(s: Complex) -> tuple[str, ...]:
    """The S-parameters that an analyzer only filled in with zeros, which in dB stand for 1."""
    s11, s12, s21, s22 = s.reshape(-1, 4).T
    if (s22 == 1).all():
        filled = {"S11": s11, "S12": s12, "S22": s22}
        return tuple(name for name, values in filled.items() if (values == 1).all())
    forward_only = s11.any() and not (s12.any() or s22.any())
    return ("S12", "S22") if forward_only and np.abs(s21).max() <= 1 else ()


class LineupFile(Table):
    stage: tuple[StageTable, ...] = Field(min_length=1)


def build_stages(tables: Iterable[StageTable], source: Path) -> tuple[Stage, ...]:
    """The stages of these tables, which were read from the file `source`."""
    stages = tuple(t.stage(source.parent, f"stage {n}") for n, t in enumerate(tables, 1))
    check_count(
        sum(len(stage.paths) for stage in stages), MAX_STAGES, "stages", source, "Split the lineup."
    )
    if sum(s.converts + bool(s.ripple) for s in stages) > MAX_MIXERS:
        raise InputError(
            f"{source}: a lineup cannot have more than {MAX_MIXERS} mixers and supply ripples in "
            "total. Split the lineup."
        )
    return stages


def read_tables(path: Path) -> tuple[tuple[StageTable, ...], tuple[str, ...]]:
    """The stages of a TOML file or of a spreadsheet, and warnings of what was left out."""
    if not is_sheet(path):
        return validate(LineupFile, read_toml(path), path).stage, ()
    rows, warnings = read_stage_rows(path)
    return tuple(validate(StageTable, keys, place) for place, keys in rows), warnings


def read_lineup(path: Path) -> tuple[Stage, ...]:
    return build_stages(read_tables(path)[0], path)
