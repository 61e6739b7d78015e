"""Which roles of a simulated bench are channels of one generator."""

from collections.abc import Mapping, Sequence

from labmeas.errors import InputError
from labmeas.sim.family import Family
from labmeas.sim.function_generator import FunctionGenerator
from labmeas.sim.generator import Generator
from labmeas.sim.settings import GeneratorTable, SimulationTable
from labmeas.sim.world import World

_TWO_PATHS = {"model": "rs-smx", "variant": ("SMW200A-two-path",)}


def with_channels(table: SimulationTable, channels: Mapping[str, int]) -> SimulationTable:
    """Return the table with the channel that the bench file gives each role."""
    update = {
        role: getattr(table, role).model_copy(update={"channel": channel})
        for role, channel in channels.items()
    }
    return table.model_copy(update=update)


def first_roles(
    table: SimulationTable, roles: Sequence[str], resources: Mapping[str, str]
) -> dict[str, str]:
    """For each role, the first role on its instrument.

    Roles share one if they name different channels, and not different resources.
    """
    units: dict[str, list[int]] = {}  # the channels in use, by first role
    first = {role: role for role in roles}
    for role in roles:
        if channel := getattr(getattr(table, role), "channel", None):
            same = (each for each in units if resources.get(each) == resources.get(role))
            first[role] = next((each for each in same if channel not in units[each]), role)
            units.setdefault(first[role], []).append(channel)
    return first


def with_shared_models(table: SimulationTable, first: Mapping[str, str]) -> SimulationTable:
    """Each channel with the model and the identity of its instrument's first role."""
    update = {}
    for role, first_role in first.items():
        if getattr(own := getattr(table, role), "channel", None):
            named = getattr(table, first_role)
            keys = {"model": named.model, "variant": named.variant}
            if named.model in ("", _TWO_PATHS["model"]) and not named.variant:
                keys = _TWO_PATHS
            update[role] = own.model_copy(update={**keys, "identity": named.identity})
    return table.model_copy(update=update)


def new_generator(
    role: str, family: Family, table: GeneratorTable, world: World, seed: list[int]
) -> Generator:
    if (table.channel or 1) > family.channels:
        raise InputError(
            f"simulation.{role}: this {family.name} has no channel {table.channel}. Choose "
            "'siglent-sdg', or 'rs-smx' with the variant 'SMW200A-two-path'."
        )
    kind = FunctionGenerator if "function-generator" in family.quirks else Generator
    return kind(role, family, table, world, seed)


def join_channels(generators: Mapping[str, Generator], first: Mapping[str, str]) -> None:
    """Join the channels of each instrument, and add those that no role uses."""
    for role, generator in generators.items():
        generators[first[role]].join(generator)
    for unit in generators.values():
        for number in range(1, unit.family.channels + 1):
            if number not in unit.channels:
                table = unit.table.model_copy(update={"channel": number})
                unit.join(new_generator("", unit.family, table, unit.world, [0]))
