"""A simulated bench, built from the `[simulation]` table of a bench file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from labmeas.core.curve import Curve
from labmeas.core.lineup import tune
from labmeas.core.stage import Stage
from labmeas.errors import InputError
from labmeas.files.lineup import build_stages, read_lineup
from labmeas.files.loss import read_loss
from labmeas.files.toml import Table, validate
from labmeas.sim.analyzer import Analyzer
from labmeas.sim.channels import (
    first_roles,
    join_channels,
    new_generator,
    with_channels,
    with_shared_models,
)
from labmeas.sim.equipment import build_equipment
from labmeas.sim.family import Family, load_family
from labmeas.sim.generator import Generator
from labmeas.sim.library import BenchLibrary
from labmeas.sim.mixer import first_mixer
from labmeas.sim.receiver import build_receiver
from labmeas.sim.settings import FaultTable, InstrumentTable, SimulationTable
from labmeas.sim.truth import Truth
from labmeas.sim.wire import Wire
from labmeas.sim.world import GENERATORS, LO, UNPLUGGED, World

ROLES = (*GENERATORS, "analyzer")
_DEFAULT_FAMILIES = {"generator": "keysight-mxg", "analyzer": "keysight-x"}

T = TypeVar("T", bound=InstrumentTable)


class _BenchFile(Table):
    """So that errors name keys as the file has them."""

    simulation: SimulationTable


class Simulation:
    """A simulated bench, with its DUT, its true figures and its monitor. See `simulate`."""

    def __init__(
        self,
        table: SimulationTable,
        source: Path,
        resources: Mapping[str, str],
        losses: Mapping[str, Curve | None],
        equipment: Mapping[str, str],
    ) -> None:
        has_lo = LO in (*table.model_fields_set, *resources, *losses)
        roles = (*ROLES, LO) if has_lo else ROLES
        first = first_roles(table, roles, resources)
        table = with_shared_models(table, first)
        true_losses = {role: losses.get(role) or Curve((0.0,)) for role in roles}
        for role in roles:
            if (value := getattr(table, role).true_loss) is not None:
                try:
                    true_losses[role] = read_loss(value, source.parent)
                except InputError as error:
                    raise InputError(f"{source}: simulation.{role}.true_loss: {error}") from None
        generators = [_resolved(getattr(table, role), role, source) for role in GENERATORS]
        combiner = Stage(
            iip3_dbm=table.source_ip3_dbm,
            iip2_dbm=table.source_ip2_dbm,
            product_phase_deg=table.source_phase_deg,
        )
        lo = _resolved(table.lo, LO, source) if has_lo else None
        tables = [each for _, each in generators]
        world = World(tables, true_losses, combiner, [table.seed, 0], lo[1] if lo else None)
        instruments: dict[str, Generator | Analyzer] = {
            role: new_generator(role, *generators[n], world, [table.seed, n + 1])
            for n, role in enumerate(GENERATORS)
        }
        analyzer = _resolved(table.analyzer, "analyzer", source)
        instruments["analyzer"] = Analyzer("analyzer", *analyzer, world, [table.seed, 3])
        if lo:
            instruments[LO] = new_generator(LO, *lo, world, [table.seed, 4])
        join_channels({r: g for r, g in instruments.items() if isinstance(g, Generator)}, first)

        self.receiver = table.receiver and build_receiver(table.receiver, world, [table.seed, 5])
        self.clock, self.monitor, self.losses = world.clock, world.monitor, true_losses
        self.equipment = build_equipment(table.equipment, equipment, world)
        self.wire = Wire({**instruments, **self.equipment}, self.clock, self.monitor, self.unplug)
        self.resources = {r: resources.get(r, f"TCPIP::{first[r]}.invalid::INSTR") for r in roles}
        self.resources |= {
            n: equipment.get(n, f"TCPIP::{n}.invalid::INSTR") for n in self.equipment
        }
        self.library = BenchLibrary.create(self.wire, self.resources)
        self._world, self._channel_hz = world, table.channel_hz
        if table.lineup:
            self.set_dut(read_lineup(source.parent / table.lineup))
        else:
            self.set_dut(build_stages(table.stage, source))
        if table.unplugged:
            self.unplug()
        # The analyzer first: its attenuator counts when RF is on.
        for role in sorted(roles, key=lambda role: role != "analyzer"):
            instruments[role].power_up(table.tidy)
        for fault in table.fault:
            self.wire.inject(fault)

    @property
    def stages(self) -> tuple[Stage, ...]:
        """The DUT as it is now connected and tuned."""
        return self._world.stages

    @property
    def truth(self) -> Truth:
        """The true figures of the DUT as it is now."""
        self.wire.advance()
        return Truth(self._world.warm_stages())

    @property
    def tones_at_dut(self) -> list[tuple[float, float]]:
        """The frequency in Hz and the level in dBm of each tone that is on, as the DUT gets it."""
        carriers = ((role, self._world.carriers[role]) for role in GENERATORS)
        return [
            (tone.frequency_hz, tone.level_dbm - self.losses[role].at(tone.frequency_hz))
            for role, tone in carriers
            if tone
        ]

    def set_dut(self, stages: Sequence[Stage | Mapping[str, Any]]) -> None:
        """Swap the DUT for these stages, or `[[stage]]` tables. No stages is a through."""
        tables = [stage for stage in stages if not isinstance(stage, Stage)]
        checked = validate(SimulationTable, {"stage": tables}, "set_dut").stage
        built = iter(build_stages(checked, Path("set_dut")))
        dut = [stage if isinstance(stage, Stage) else next(built) for stage in stages]
        with self.wire.lock:
            self._world.connect(tune(dut, self._channel_hz))

    def unplug(self) -> None:
        """Disconnect the DUT, so that nothing reaches the analyzer."""
        self.set_dut(UNPLUGGED)

    def tune_dut(self, channel_hz: float) -> None:
        """Tune the DUT to a channel. Only an LO given by an intermediate frequency moves."""
        self._channel_hz = channel_hz
        if (tuned := tune(self.stages, channel_hz)) != self.stages:
            with self.wire.lock:
                self._world.connect(tuned)

    def tune_lo(self, lo_hz: float) -> None:
        """Move the first mixer's own LO, as an operator would."""
        stages = list(self.stages)
        if (place := first_mixer(stages)) is not None:
            stages[place] = replace(stages[place], lo_hz=lo_hz, intermediate_hz=None)
            self.set_dut(stages)

    def key_in(self, role: str, keys: str) -> None:
        """Change settings as someone at the front panel would. `keys` holds SCPI commands."""
        checked = validate(FaultTable, {"kind": "key-in", "panel": role, "keys": keys}, "key_in")
        self.wire.key_in(str(checked.panel), checked.keys)

    def inject(self, kind: str, **keys: Any) -> None:
        """Add a fault, with the keys of `[[simulation.fault]]`; `at` counts from now."""
        self.wire.inject(validate(FaultTable, {"kind": kind, **keys}, "inject"))


def _resolved(given: T, role: str, source: Path) -> tuple[Family, T]:
    """The role's family, and its table with the family's figures filled in."""
    kind = "analyzer" if role == "analyzer" else "generator"
    try:
        family = load_family(given.model.lower() or _DEFAULT_FAMILIES[kind], given.variant)
        if family.kind != kind:
            raise InputError(
                f"{family.name} is not a family of {kind}s. Try '{_DEFAULT_FAMILIES[kind]}'."
            )
    except InputError as error:
        raise InputError(f"{source}: simulation.{role}: {error}") from None
    keys = {**family.figures, **given.model_dump(by_alias=True, exclude_unset=True)}
    return family, validate(type(given), keys, source)


def simulate(
    table: Mapping[str, Any],
    *,
    source: Path = Path("simulation"),
    resources: Mapping[str, str] | None = None,
    losses: Mapping[str, Curve | None] | None = None,
    equipment: Mapping[str, str] | None = None,
    channels: Mapping[str, int] | None = None,
) -> Simulation:
    """Build the simulated bench that a `[simulation]` table describes.

    The bench has an LO generator if `table`, `resources` or `losses` names `"lo"`.

    Args:
        table: The content of a bench file's `[simulation]` table.
        source: The file that the table came from. Paths in the table are relative to that file.
        resources: Each instrument's VISA address, by role. The defaults lead nowhere.
        losses: Each path's loss, by role. The default is 0 dB.
        equipment: The VISA address of each supply or other equipment, by name.
        channels: The channel of each generator, by role. Generators with channels share one
            instrument, unless their addresses differ.

    Returns:
        The simulation. Give its `library` to PyVISA, or give the simulation to `serve`.

    Raises:
        InputError: The table is wrong.
    """
    checked = validate(_BenchFile, {"simulation": table}, source).simulation
    checked = with_channels(checked, channels or {})
    return Simulation(checked, source, resources or {}, losses or {}, equipment or {})
