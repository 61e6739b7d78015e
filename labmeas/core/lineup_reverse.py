"""The lineup analysis of what travels backwards: reflected tones, and products that come back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labmeas.core.grid import Complex
from labmeas.core.network import Plane
from labmeas.core.ports import MeasuredPorts
from labmeas.core.power import to_db
from labmeas.core.stage import Stage
from labmeas.units import format_hz

_NOTABLE_DB = 0.1  # a returned product that moves a row by less is only shown in the table
_NEGLIGIBLE_DB = 100.0  # no real port reflects so little


@dataclass(frozen=True, kw_only=True)
class ReverseRow:
    """The waves that travel towards the source at one place. None stands for no wave."""

    return_loss_db: float | None  # in the channel, of all that follows
    tone1_dbm: float | None
    tone2_dbm: float | None
    intermod_dbm: float | None  # in the channel: made by later stages, or reflected by them
    product: str | None  # its strongest line
    returned_dbm: float | None  # the part that later stages made
    returned_from: str | None  # the stage that made most of that part


def reverse_row(
    plane: Plane, stages: Sequence[Stage], lines_hz: Sequence[float], bandwidth_hz: float
) -> ReverseRow:
    """The backward waves at one plane, where the two tones and the channel lie at `lines_hz`."""
    forward, backward = plane.forward, plane.backward

    def reflected(tone: int) -> tuple[float | None, float | None]:
        """A tone's backward level, and its return loss."""
        lines = backward.is_tone(tone, lines_hz[tone])
        back_dbm, on_dbm = (_level_dbm(each.amplitude[lines]) for each in (backward, forward))
        if back_dbm is None or on_dbm is None or on_dbm - back_dbm > _NEGLIGIBLE_DB:
            return None, None
        return back_dbm, on_dbm - back_dbm

    intermod = _intermod(plane, lines_hz[2], bandwidth_hz)
    intermod_dbm = _level_dbm(backward.amplitude[intermod])
    strongest = int(np.argmax(backward.power_mw * intermod))
    returned = {place: back[intermod] for place, (_, back) in plane.returned.items()}
    returned_dbm = _level_dbm(np.sum(list(returned.values()), axis=0))
    return ReverseRow(
        return_loss_db=reflected(2)[1],
        tone1_dbm=reflected(0)[0],
        tone2_dbm=reflected(1)[0],
        intermod_dbm=intermod_dbm,
        product=None if intermod_dbm is None else str(backward.product(strongest)),
        returned_dbm=returned_dbm,
        returned_from=None if returned_dbm is None else _strongest(returned, stages),
    )


def network_warnings(
    planes: Sequence[Plane],
    stages: Sequence[Stage],
    lines_hz: Sequence[Sequence[float]],
    bandwidth_hz: float,
) -> Iterator[str]:
    """Warnings about Touchstone files, oscillation, and products that come back.

    `planes` and `lines_hz` start at the lineup's input.
    """
    yield from _file_warnings([path.stage for stage in stages for path in stage.paths])
    for stage, plane, at in zip(stages, planes[1:], lines_hz[1:], strict=True):
        for tone, frequency_hz in enumerate(at):
            if (plane.round_trip[plane.forward.is_tone(tone, frequency_hz)] >= 1).any():
                yield (
                    f"Behind '{stage.name}', a reflection at {format_hz(frequency_hz)} comes back "
                    "stronger than it left, so the lineup may oscillate. Put a pad there."
                )
                break
        yield from _returned_warning(stage, plane, _intermod(plane, at[2], bandwidth_hz), stages)


def _file_warnings(parts: Sequence[Stage]) -> Iterator[str]:
    files = [(part.name, part.ports) for part in parts if isinstance(part.ports, MeasuredPorts)]
    for name, ports in files:
        if ports.unmeasured:
            yield (
                f"The file of '{name}' has only zeros for {', '.join(ports.unmeasured)}, so those "
                "waves are left out. Measure the part in both directions."
            )
    if len(ohms := sorted({ports.reference_ohms for _, ports in files})) > 1:
        yield (
            f"The Touchstone files refer to {' and '.join(f'{each:g}' for each in ohms)} ohms, "
            "and the mismatch between those is left out. Export them with one impedance."
        )


def _returned_warning(
    stage: Stage, plane: Plane, intermod: NDArray[np.bool_], stages: Sequence[Stage]
) -> Iterator[str]:
    """A warning if this stage reflects enough of later stages' products to change its row."""
    returned = {place: onward[intermod] for place, (onward, _) in plane.returned.items()}
    total, later = plane.forward.amplitude[intermod], np.sum(list(returned.values()), axis=0)
    total_dbm, own_dbm = _level_dbm(total), _level_dbm(total - later)
    if total_dbm is None or _level_dbm(later) is None:
        return
    if own_dbm is None or total_dbm - own_dbm > _NEGLIGIBLE_DB:
        effect = "is all the intermod in that row"
    elif abs(total_dbm - own_dbm) > _NOTABLE_DB:
        effect = f"changes the intermod in that row by {total_dbm - own_dbm:+.2f} dB"
    else:
        return
    yield (
        f"A product has come back from '{_strongest(returned, stages)}' to the output of "
        f"'{stage.name}'. Reflected there, it {effect}."
    )


def _intermod(plane: Plane, channel_hz: float, bandwidth_hz: float) -> NDArray[np.bool_]:
    in_channel = np.abs(plane.forward.frequency_hz - channel_hz) <= bandwidth_hz / 2
    return in_channel & plane.forward.is_two_tone_product


def _level_dbm(amplitude: Complex) -> float | None:
    power_mw = float(np.sum(np.abs(amplitude) ** 2))
    return to_db(power_mw) if power_mw else None


def _strongest(waves: dict[int, Complex], stages: Sequence[Stage]) -> str:
    return stages[max(waves, key=lambda place: np.linalg.norm(waves[place]))].name
