"""A set of results with their circumstances: a run, or an analysis of saved files."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from labmeas.results.limit import Limit
from labmeas.results.point import Result
from labmeas.results.table import data_frame, rows

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class BenchIntercept:
    """An estimate of the generators' own IM3, at the point where the bench has least to spare."""

    frequency_hz: float
    iip3_dbm: float  # the bench's, at the DUT input
    dut_iip3_dbm: float
    needed_iip3_dbm: float  # for the bench's product to move the result by the tolerance at most
    pad_db: float  # the least after each generator that reaches it, at the same path loss
    pad_fits: bool  # whether the path loss leaves room for that pad and the combiner
    isolator_db: float  # or else the least reverse isolation, with the present pads
    assumed: tuple[str, ...]  # the figures that the bench file does not give


@dataclass(frozen=True)
class DryRun:
    """What a dry run expects of the real one."""

    dut: str  # the simulated DUT, in words
    tone_plans: tuple[str, ...]  # of the first and the last point
    peak_input_dbm: float | None  # total power at the DUT input
    peak_analyzer_dbm: float | None
    bench_time_s: float
    bench_intercept: BenchIntercept | None = None  # None without a third-order result


@dataclass(frozen=True, kw_only=True)
class Run:
    results: tuple[Result, ...]
    fits: tuple[Result, ...] = ()  # one for each level sweep
    planned: int | None = None  # more than len(results) when the run is partial
    folder: Path | None = None
    dut: str = ""
    serial: str = ""
    metadata: Mapping[str, str | float | int | bool] = field(default_factory=dict)
    limits: Mapping[str, Limit] = field(default_factory=dict)  # see `limits_of_order`
    instruments: Mapping[str, str] = field(default_factory=dict)  # role to *IDN? reply
    paths: Mapping[str, str] = field(default_factory=dict)  # role to its loss, in words
    calibration: str = ""  # in words; empty without one
    simulated: bool = False
    dry_run: DryRun | None = None
    started: str = ""  # ISO 8601
    version: str = ""  # of labmeas

    @property
    def complete(self) -> bool:
        """Every planned point has a result."""
        return self.planned is None or len(self.results) >= self.planned

    @property
    def passed(self) -> bool:
        """Complete, with every point `ok` and none outside a limit."""
        return self.complete and all(
            result.status == "ok" and result.limits != "fail" for result in self.results
        )

    @property
    def table(self) -> "pd.DataFrame":
        """One row for each point, with the columns of results.csv. Nothing is rounded."""
        return data_frame(rows(self.results, self.dut, self.serial, self.metadata, self.paths))

    def __repr__(self) -> str:
        from labmeas.results import text

        return text.run_line(self)

    def __str__(self) -> str:
        from labmeas.results import text

        return text.run_text(self)

    def _repr_html_(self) -> str:
        from labmeas.results import text

        return text.run_html(self)
