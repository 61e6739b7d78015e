"""What the search asks of a check. The checks themselves are in `checks/`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from labmeas.procedures.evidence import Trial
from labmeas.procedures.response import Response
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.setting import Setting
from labmeas.procedures.station import Station
from labmeas.procedures.status import Finding
from labmeas.results import Flag


class Scene(NamedTuple):
    """What a check has at hand to take its readings."""

    station: Station
    setting: Setting
    trial: Trial  # so far
    responses: list[Response]  # so far
    read_drive: Callable[[Setting, float], None]  # takes the method's readings at one more drive
    examine: Callable[[Response], list[Finding]]  # the findings of all the method's checks so far


@dataclass(frozen=True)
class Check:
    # What the readings show. It is pure, and says nothing until its readings have been taken.
    judge: Callable[[Response], Iterable[Finding]] = lambda response: ()
    # Takes the readings that it needs, beyond those of the checks before it.
    read: Callable[[Scene], None] | None = None
    # What to believe from now on. It runs after every check's readings, so doing it twice must do
    # no harm. If the present setting goes against the new belief, the trial starts again.
    adjust: Callable[[Belief, Response], Belief] | None = None
    # Flags that cost nothing, for a result that has a number.
    notes: Callable[[Response], Iterable[Flag]] | None = None
    # Whether it can show that a product is not the DUT's. Until the last such check has read, the
    # search does not look for a better setting.
    confirms_product: bool = False
