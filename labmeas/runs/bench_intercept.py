"""A dry run's estimate of the IM3 that each generator makes from the other's leaking tone.

With tones of P at the DUT, a generator gives P + L, where L is the path loss. It receives the
other tone weakened by the isolation and by both pads, and its product loses L on the way to the
DUT. The bench's intercept at the DUT input is therefore

    generator's IP3 + isolation / 2 - (L - pad).

A pad that adds to L drops out of this, because the generator must rise by as much. A pad helps
in place of loss behind the combiner, and an isolator always helps.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from labmeas.bench.file import GENERATORS, BenchFile
from labmeas.bench.paths import as_calibrated
from labmeas.core.power import to_db, to_linear
from labmeas.core.stage import held_db
from labmeas.results import Result
from labmeas.results.run import BenchIntercept

_GENERATOR_IP3_DBM = 30.0  # our assumption: data sheets seldom give it
_RESISTIVE_DB = 6.0  # the loss of a resistive combiner, and its isolation too
_HYBRID_LOSS_DB, _HYBRID_ISOLATION_DB = 3.0, 20.0
_WHOLE_DB = range(1000)  # pads and isolators are sought in steps of 1 dB


@dataclass(frozen=True)
class Leak:
    """The way from one generator to the other, and from each to the DUT."""

    generator_ip3_dbm: float
    isolation_db: float
    isolator_db: float
    pad_db: float
    loss_db: float  # from a generator to the DUT, with the pad

    @property
    def iip3_dbm(self) -> float:
        """The bench's intercept at the DUT input.

        >>> round(Leak(30, isolation_db=20, isolator_db=0, pad_db=10, loss_db=13).iip3_dbm)
        37
        """
        between_db = self.isolation_db + self.isolator_db + 2 * self.pad_db
        # The other generator makes the same product from the weak tone twice. At worst it adds.
        both_db = to_db(1 + to_linear(-between_db / 2))
        return self.generator_ip3_dbm + between_db / 2 - self.loss_db - both_db


class _Point(NamedTuple):
    leak: Leak
    assumed: tuple[str, ...]
    frequency_hz: float
    dut_iip3_dbm: float
    needed_iip3_dbm: float


def estimate(
    file: BenchFile, results: Iterable[Result], tolerance_db: float
) -> BenchIntercept | None:
    """Estimate the bench's IIP3 where it has least to spare. None without a third-order result."""
    losses = [as_calibrated(file).ports[role].loss for role in GENERATORS]
    points = []
    for result in results:
        if (dut_dbm := _iip3_dbm(result)) is None or result.frequency_hz is None:
            continue
        at = np.array(result.frequency_hz)
        loss_db = sum(float(held_db(loss, at)) for loss in losses if loss) / len(losses)
        # An intercept moves by half as much as its product.
        allowed_db = tolerance_db * (1 if result.iip_dbm is None else 2)
        needed_dbm = dut_dbm - to_db(1 - to_linear(-allowed_db / 2))
        points.append(_Point(*_leak(file, loss_db), result.frequency_hz, dut_dbm, needed_dbm))
    if not points:
        return None
    worst = min(points, key=lambda point: point.leak.iip3_dbm - point.needed_iip3_dbm)
    leak = worst.leak

    def least_db(figure: str) -> float:
        for value_db in _WHOLE_DB:
            if replace(leak, **{figure: value_db}).iip3_dbm >= worst.needed_iip3_dbm:
                return float(value_db)
        return math.inf

    pad_db = least_db("pad_db")
    return BenchIntercept(
        frequency_hz=worst.frequency_hz,
        iip3_dbm=leak.iip3_dbm,
        dut_iip3_dbm=worst.dut_iip3_dbm,
        needed_iip3_dbm=worst.needed_iip3_dbm,
        pad_db=pad_db,
        pad_fits=pad_db <= leak.loss_db - _combiner_loss_db(leak.isolation_db),
        isolator_db=least_db("isolator_db"),
        assumed=worst.assumed,
    )


def _iip3_dbm(result: Result) -> float | None:
    """The result's input intercept, or the one that would give its IM3 at its level."""
    if result.order != 3 or result.status == "invalid":
        return None
    if result.iip_dbm is None and result.level_dbm is not None and result.imd_dbc is not None:
        return result.level_dbm - result.imd_dbc / 2
    return result.iip_dbm


def _combiner_loss_db(isolation_db: float) -> float:
    """The least loss of a combiner with this isolation."""
    return _RESISTIVE_DB if round(isolation_db) <= _RESISTIVE_DB else _HYBRID_LOSS_DB


def _leak(file: BenchFile, loss_db: float) -> tuple[Leak, tuple[str, ...]]:
    """The bench's figures, and in words those that its file does not give."""
    stated, assumed = file.combiner, []

    def figure(value: float | None, default: float, words: str) -> float:
        if value is None:
            assumed.append(words)
        return default if value is None else value

    ip3_dbm = figure(
        stated.generator_ip3_dbm, _GENERATOR_IP3_DBM, f"generator_ip3 {_GENERATOR_IP3_DBM:g} dBm"
    )
    pad_db = figure(stated.pad_db, 0.0, "no pad")
    isolator_db = figure(stated.isolator_db, 0.0, "no isolator")
    resistive = loss_db - pad_db >= _RESISTIVE_DB  # the worse kind, if the loss has room for it
    usual_db, kind = (_RESISTIVE_DB, "resistive") if resistive else (_HYBRID_ISOLATION_DB, "hybrid")
    isolation_db = figure(stated.isolation_db, usual_db, f"isolation {usual_db:g} dB ({kind})")
    if loss_db < (least_db := pad_db + _HYBRID_LOSS_DB):
        assumed.append(f"loss {least_db:g} dB (pad and combiner alone exceed {loss_db:g} dB)")
        loss_db = least_db
    return Leak(ip3_dbm, isolation_db, isolator_db, pad_db, loss_db), tuple(assumed)
