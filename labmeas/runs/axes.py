"""Bringing the DUT to each setting of the axes: the file's conditions, and those from Python.

A `Setter` is whatever applies the values of some axes. For a new kind of axis, make one in
`setters`.
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from labmeas.bench.bench import Bench
from labmeas.errors import InputError, InstrumentError, suggest
from labmeas.runs import operator
from labmeas.runs.conditions import Condition, Scalar
from labmeas.runs.procedure import Procedure

_log = logging.getLogger(__name__)

_POLL_S = 0.5  # between two readings of a condition that is on its way

Values = Mapping[str, Scalar]


@dataclass(frozen=True)
class Setter:
    """Sets the axes in `names`. Both functions get those axes' values, and run with RF off."""

    names: tuple[str, ...]
    apply: Callable[[Values], object]
    arrive: Callable[[Values], object] = lambda _: None  # waits, once the equipment is on
    settle_s: float = 0.0  # after that


class Axes:
    """Knows which setting is in force, and changes only the axes that differ from it."""

    def __init__(self, bench: Bench, procedure: Procedure, setters: list[Setter]) -> None:
        self._bench, self._procedure, self._setters = bench, procedure, setters
        self._positions: dict[str, int] | None = None  # None: nothing has been set yet

    def go_to(self, index: int) -> bool:
        """Make the DUT ready for this point. Returns whether anything had to change."""
        old, new = self._positions, self._procedure.positions_at(index)
        if new == old:
            return False
        values, equipment = self._procedure.axes_at(index), self._bench.equipment
        due = [
            (setter, {name: values[name] for name in setter.names})
            for setter in self._setters
            if old is None or any(old[name] != new[name] for name in setter.names)
        ]
        if due or equipment.devices:
            self._bench.rf_off()
        if old is None:
            equipment.set_up()
        for setter, own in due:
            setter.apply(own)
        if old is None:
            equipment.switch_on()
        for setter, own in due:
            setter.arrive(own)
        if settle_s := max((setter.settle_s for setter, _ in due), default=0.0):
            _log.info("Settling for %g s at %s", settle_s, _words(values))
            equipment.wait(settle_s)
        self._positions = new
        return True


def setters(
    bench: Bench, procedure: Procedure, set_axes: Callable[..., object] | None, dry_run: bool
) -> list[Setter]:
    """Make one setter for the axes from Python, and one for each condition.

    Raises InputError if a condition cannot be set on this bench.
    """
    found = []
    if set_axes and procedure.callers_axes:
        found.append(Setter(tuple(procedure.callers_axes), lambda values: set_axes(**values)))
    for name, condition in procedure.conditions.items():
        place = f"{procedure.source}: conditions.{name}"
        if condition.equipment is None:
            found.append(_by_operator(bench, name, condition, place))
        else:
            check_equipment(bench, condition.equipment, condition.query, place)
            found.append(_by_equipment(bench, name, condition, dry_run))
    _warn_of_unset_equipment(bench, procedure)
    return found


def check_equipment(bench: Bench, name: str, query: str | None, place: str) -> None:
    """Raise InputError unless the bench has this equipment, and it answers with a number."""
    devices = bench.equipment.devices
    if name not in devices:
        remedy = suggest(name, devices) if devices else "Add that table, with a 'resource'."
        raise InputError(f"{place}: {bench.file.source} has no [equipment.{name}]. {remedy}")
    if query and (objection := devices[name].objection_to(query)):
        raise InputError(f"{place}: {devices[name].link}: {objection}. Correct 'query'.")


def _by_operator(bench: Bench, name: str, condition: Condition, place: str) -> Setter:
    def ask(values: Values) -> None:
        if not bench.simulation:
            operator.ask(f"Set {name} to {values[name]}.")

    if bench.simulation:
        _log.warning(
            "The simulation ignores the condition %s. A real run will stop and ask you to set it. "
            "Start the real run at a terminal: without one, it will be refused.",
            name,
        )
    elif not operator.is_there():
        raise InputError(
            f"{place} has no 'equipment', so the operator must set it, but this run has no "
            "terminal to ask at. Start the run at a terminal, or add 'equipment' and 'set' to the "
            "condition. If the value only labels the run, put it under [metadata]."
        )
    return Setter((name,), ask, settle_s=condition.settle_s)


def _by_equipment(bench: Bench, name: str, condition: Condition, dry_run: bool) -> Setter:
    device = bench.equipment.devices[str(condition.equipment)]

    def apply(values: Values) -> None:
        device.apply(f"conditions.{name}", condition.commands_for(values[name]))

    def arrive(values: Values) -> None:
        if not (condition.query and condition.within) or dry_run:  # a stand-in always reads 0
            return
        target, deadline_s = float(values[name]), bench.clock.now() + condition.max_wait_s
        while (now := device.read(condition.query)) is None or abs(now - target) > condition.within:
            reads = "has no value" if now is None else f"reads {now:.4g}"
            if bench.clock.now() >= deadline_s:
                raise InstrumentError(
                    f"{name} did not come within {condition.within:g} of {target:g} in "
                    f"{condition.max_wait_s:g} s: {device.link} {reads}. Check the instrument and "
                    f"its limits, or raise 'max_wait' or 'within' under [conditions.{name}]."
                )
            _log.info("Waiting for %s to reach %g; it %s", name, target, reads)
            bench.equipment.wait(_POLL_S)

    return Setter((name,), apply, arrive, condition.settle_s)


def _warn_of_unset_equipment(bench: Bench, procedure: Procedure) -> None:
    is_set = {condition.equipment for condition in procedure.conditions.values()}
    for name, device in bench.equipment.devices.items():
        if device.switching.on and not (device.switching.setup or name in is_set):
            _log.warning(
                "No condition or 'setup' sets %s, so it is switched on with the settings that it "
                "was left with. To be sure of them, add 'setup' under [equipment.%s].",
                name,
                name,
            )


def _words(values: Values) -> str:
    return ", ".join(f"{name} {value}" for name, value in values.items())
