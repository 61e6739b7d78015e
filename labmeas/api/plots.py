"""The report's plots as matplotlib figures."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from labmeas.errors import InputError
from labmeas.results import Result, Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figures(data: Run | Result | Iterable[Run] | Iterable[Result]) -> dict[str, "Figure"]:
    """Draw the report's plots as matplotlib figures.

    Args:
        data: A run, a result, or a list of either. Several runs are compared, or summed up if they
            are a lot. Several results are drawn as one sweep.

    Returns:
        The figures, by names such as `"oip3"`, `"gain"` and `"spectrum"`.

    Raises:
        InputError: `data` is something else, or mixes runs and results.
    """
    from labmeas import report

    items = list(data) if isinstance(data, Iterable) else [data]
    runs = [item for item in items if isinstance(item, Run)]
    results = tuple(item for item in items if isinstance(item, Result))
    if len(items) not in (len(runs), len(results)):
        raise InputError(
            "figures() takes a run or a result, or a list of one kind. "
            "For a run folder, pass labmeas.load_run(folder)."
        )
    return report.figures(runs or [Run(results=results)])
