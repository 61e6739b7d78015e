"""Finding a generator's signal at the DUT output, from nothing."""

from collections.abc import Iterator

from labmeas.procedures.session import Session, Unmeasurable
from labmeas.units import format_hz

_STRIDE_DB = 20.0
_MIXER_DBM = -30.0


def sightings(
    session: Session, k: int, input_hz: float, start_dbm: float, top_dbm: float | None = None
) -> Iterator[float]:
    """Each drive, rising from `start_dbm`, at which generator k alone is found. It stays on."""
    bench, level_dbm = session.bench, start_dbm
    top_dbm = session.top_dbm if top_dbm is None else top_dbm
    while True:
        wanted_dbm = min(level_dbm, top_dbm)
        level_dbm = session.single(k, input_hz, wanted_dbm)
        bench.survey()
        if not 0 <= bench.attenuation_db - max(bench.loudest_dbm - _MIXER_DBM, 10) <= 10:
            bench.set_range(max(bench.loudest_dbm - _MIXER_DBM, 10), bench.loudest_dbm)
        if session.find(k, input_hz, min(session.widest_rbw_hz, 10e3) / 2) is not None:
            yield level_dbm
        if wanted_dbm >= top_dbm or level_dbm < wanted_dbm - 0.1:
            return
        level_dbm += _STRIDE_DB


def no_signal(session: Session, k: int, input_hz: float, hint: str = "") -> Unmeasurable:
    return Unmeasurable(
        "no-signal",
        f"generator{k + 1} at {format_hz(input_hz)} does not show at "
        f"{format_hz(session.plan.output_hz(input_hz))}, even at {session.top_dbm:.0f} dBm; check "
        f"the cables, the DUT's supply and, for a converter, 'lo'{hint}",
    )
