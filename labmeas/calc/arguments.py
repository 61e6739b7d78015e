"""The calculators' arguments as numbers. Each `name` goes into the error."""

from labmeas.errors import InputError
from labmeas.units import Quantity, Unit, parse

_LARGEST = {"dB": 1e3, "dBm": 1e3, "Hz": 1e15, "K": 1e9}  # a larger value has a wrong unit


def number(value: Quantity, unit: Unit, name: str) -> float:
    parsed = parse(value, unit, name)
    if abs(parsed) > _LARGEST[unit]:
        raise InputError(f"{name}: {parsed:g} {unit} is beyond any real device. Check its unit.")
    return parsed


def optional(value: Quantity | None, unit: Unit, name: str) -> float | None:
    return None if value is None else number(value, unit, name)


def at_most_one(**values: object) -> None:
    """Raise InputError if more than one of these arguments is given."""
    given = [name for name, value in values.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"Give {given[0]} or {given[1]}, not both.")
