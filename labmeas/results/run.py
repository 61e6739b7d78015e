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
    assumed: tuple[str, ...] = ()  # the DUT's gain and IIP3, where [dut] does not give them


@dataclass(frozen=True, kw_only=True)
class Run:
    """The results of a run, or of an analysis of saved files, with how they were obtained.

    It is frozen, and `print(run)` shows the terminal's short table.

    Attributes:
        results: One result for each finished point, in the order of the plan.
        fits: One fitted result for each level sweep.
        planned: The number of points in the plan. It is None for saved files.
        folder: The run folder. It is None for saved files.
        dut: The DUT's name.
        serial: The DUT's serial number.
        metadata: The procedure's `[metadata]`, with any that the caller added.
        limits: The `min` and `max` of each limit, by a name like `oip_dbm` or `order5.imd_dbc`.
        instruments: Each instrument's reply to `*IDN?`, by role.
        paths: Each path loss in words, by role.
        calibration: The calibration in words. It is empty if there was none.
        simulated: Whether the data is simulated.
        dry_run: What a dry run expects of the real run. It is None for any other run.
        started: When the run started, in ISO 8601.
        version: The version of labmeas that started the run.
    """

    results: tuple[Result, ...]
    fits: tuple[Result, ...] = ()
    planned: int | None = None
    folder: Path | None = None
    dut: str = ""
    serial: str = ""
    metadata: Mapping[str, str | float | int | bool] = field(default_factory=dict)
    limits: Mapping[str, Limit] = field(default_factory=dict)
    instruments: Mapping[str, str] = field(default_factory=dict)
    paths: Mapping[str, str] = field(default_factory=dict)
    calibration: str = ""
    simulated: bool = False
    dry_run: DryRun | None = None
    started: str = ""
    version: str = ""

    @property
    def complete(self) -> bool:
        """Whether every planned point has a result."""
        return self.planned is None or len(self.results) >= self.planned

    @property
    def passed(self) -> bool:
        """Whether the run is complete, every result is `ok`, and no result fails a limit.

        A bound makes this False even if the bound meets its limits. A lot's yield is less strict,
        and counts such a unit as passed.
        """
        return self.complete and all(
            result.status == "ok" and result.limits != "fail" for result in self.results
        )

    @property
    def table(self) -> "pd.DataFrame":
        """A pandas DataFrame with the rows and columns of `results.csv`. Nothing is rounded."""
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
