"""Who moves the DUT's LO between points, when neither `[lo]` nor `tune_dut` does."""

import logging
from collections.abc import Callable

from labmeas.bench.bench import Bench
from labmeas.errors import InputError
from labmeas.procedures import Point
from labmeas.runs import operator
from labmeas.runs.procedure import Procedure
from labmeas.units import format_hz

Retune = Callable[[Point], object]  # called with RF off, for each point that has another LO

_log = logging.getLogger(__name__)


def arrange(
    bench: Bench, procedure: Procedure, has_tune_dut: bool, accepted: bool = False
) -> Retune | None:
    """What the run must call to move the LO. None if it need not call anything.

    Raises InputError if nobody is there to move the LO, unless the plan was `accepted` earlier.
    A dry run gives the same answer as the real run would, but asks nobody.
    """
    follows = bool(procedure.point(0).dut.if_hz) and _varies(procedure, "frequency")
    # `tune_dut` is told the channel, which says nothing of a swept `lo`.
    if bench.lo or not (_varies(procedure, "lo") or (follows and not has_tune_dut)):
        return None
    if bench.file.simulation is None and not accepted:  # the bench is real, or stands for one
        _require_operator(bench, procedure, follows)
        if bench.simulation:
            _log.warning("The real run will stop and ask you to retune the DUT for each LO.")
    if not bench.simulation:
        return _ask_operator
    return None if follows else lambda point: bench.simulation.tune_lo(point.lo_hz)


def _varies(procedure: Procedure, key: str) -> bool:
    return len(set(procedure.values(key))) > 1


def _require_operator(bench: Bench, procedure: Procedure, follows: bool) -> None:
    if operator.is_there():
        return
    cause = "'intermediate_frequency' with a swept 'frequency'" if follows else "a swept 'lo'"
    from_python = " Or pass tune_dut from Python." if follows else ""
    raise InputError(
        f"{procedure.source}: {cause} needs the DUT to be retuned between points, but this run "
        f"has no way to do that. Add an [lo] generator to {bench.file.source}, and 'lo_level' "
        f"under [dut]. Or start the run at a terminal, and it asks you to retune.{from_python}"
    )


def _ask_operator(point: Point) -> None:
    channel, lo = format_hz(point.centre_hz), format_hz(point.lo_hz or 0.0)
    operator.ask(f"Tune the DUT for {channel}, with its LO at {lo}.")
