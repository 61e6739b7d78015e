"""What is to be reported: one run, runs to compare, or a lot. For the page and the workbook."""

from collections.abc import Sequence
from functools import cached_property

from labmeas.report.comparison import Comparison, compare
from labmeas.report.lot import LotFigure, lot_figures
from labmeas.report.points import Point, locate, run_labels, unit_labels
from labmeas.results import Run
from labmeas.results.lot import Lot, is_a_lot, lot_of

Subject = Sequence[Run] | Lot


class Contents:
    def __init__(self, subject: Subject) -> None:
        if not isinstance(subject, Lot) and is_a_lot(subject):
            subject = lot_of(subject)
        self.lot = subject if isinstance(subject, Lot) else None
        self.runs = subject.units if isinstance(subject, Lot) else subject
        self.labels = unit_labels(self.runs) if self.lot else run_labels(self.runs)
        self.points, self.fits = locate(self.runs, self.labels)

    @property
    def is_one_run(self) -> bool:
        return not self.lot and len(self.runs) == 1

    @cached_property
    def leading(self) -> list[Point]:
        """The results that stand for each run: the fits of its level sweeps, or else its points."""
        fitted = {fit.label for fit in self.fits if fit.result.status != "invalid"}
        found = [fit for fit in self.fits if fit.label in fitted]
        found += [point for point in self.points if point.label not in fitted]
        place = {label: n for n, label in enumerate(self.labels)}
        return sorted(found, key=lambda point: place[point.label])

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """The comparison of each later run with the first."""
        return [] if self.lot else compare(self.runs, self.labels, self.leading)

    @cached_property
    def lot_figures(self) -> list[LotFigure]:
        """A lot's statistics. They are of its points and not its fits, as its limits are."""
        return lot_figures(self.points) if self.lot else []
