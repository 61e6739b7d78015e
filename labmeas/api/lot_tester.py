"""Measuring the units of a lot, one after another, on a bench that stays open."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from labmeas.api.runs import run
from labmeas.bench.bench import Bench
from labmeas.bench.opening import open_bench
from labmeas.results import Run
from labmeas.runs.conditions import Scalar
from labmeas.runs.execute import check_plan
from labmeas.runs.folder import check_lot_folder, unit_folder
from labmeas.runs.procedure import read_procedure
from labmeas.runs.recorder import Progress


@dataclass(frozen=True)
class LotTester:
    """Measures one unit at a time. Between units, RF and the equipment are off."""

    procedure: str | Path
    bench: Bench
    folder: Path
    name: str | None
    metadata: Mapping[str, Scalar]

    def measure(self, serial: str, report: bool, progress: Progress | None) -> Run:
        """Measure this unit into a new run folder, even if it has been tested before."""
        return run(
            self.procedure,
            self.bench,
            out=unit_folder(self.folder, serial),
            name=self.name,
            serial=serial,
            metadata=self.metadata,
            report=report,
            progress=progress,
        )


@contextmanager
def lot_tester(
    procedure: str | Path,
    bench: str | Path,
    folder: Path,
    name: str | None,
    metadata: Mapping[str, Scalar],
) -> Iterator[LotTester]:
    """Open the bench for a lot. The files and the plan are checked before the first unit."""
    plan = read_procedure(procedure, name=name, metadata=metadata)
    folder = folder.expanduser().absolute()
    check_lot_folder(folder)
    with open_bench(bench) as opened:
        check_plan(opened, plan)
        opened.all_off()  # the last user may have left the supply on
        yield LotTester(procedure, opened, folder, name, metadata)
