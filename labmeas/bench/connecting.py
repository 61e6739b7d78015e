"""From resource names to drivers: identify each instrument, and switch generators off at once."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import pyvisa
from pyvisa import rname

from labmeas.bench.equipment import Equipment
from labmeas.bench.failsafe import switch_off
from labmeas.bench.file import LO, GeneratorPort, Wiring, kind_of
from labmeas.bench.identifying import UnknownInstrument, choose_family, reach
from labmeas.bench.objects import Objects
from labmeas.clock import Clock, is_real
from labmeas.errors import InputError, InstrumentError, LabmeasError
from labmeas.instruments.analyzer import SpectrumAnalyzer
from labmeas.instruments.families import Family
from labmeas.instruments.foreign import Foreign
from labmeas.instruments.generator import SignalGenerator
from labmeas.instruments.link import RESOURCE_EXAMPLES, Link, Links
from labmeas.instruments.parallel import on_each_route
from labmeas.instruments.profile import GeneratorProfile
from labmeas.instruments.python_generator import PythonGenerator
from labmeas.instruments.recovery import Recovery
from labmeas.instruments.replies import Fault
from labmeas.instruments.seams import Generator
from labmeas.instruments.transcript import Transcript
from labmeas.instruments.unknown.generator import find_switch

ALIAS = re.compile(r"[A-Za-z_][\w-]*")  # a name that a vendor's VISA library may know
_PROMPT_S = 0.5
_A = {"generator": "a generator", "analyzer": "an analyzer"}


@dataclass
class Rack:
    """The instruments that could be reached, and what is wrong with the others."""

    manager: pyvisa.ResourceManager
    clock: Clock
    transcript: Transcript
    links: dict[Link, list[str]] = field(default_factory=dict)  # with the roles that use each
    generators: list[Generator] = field(default_factory=list)  # misplaced and unknown ones too
    instruments: dict[str, SignalGenerator | SpectrumAnalyzer] = field(default_factory=dict)
    problems: dict[str, LabmeasError] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.recovery = Recovery(self.clock)
        self.equipment = Equipment(self.recovery, self.clock)
        self._objects: list[PythonGenerator] = []
        self._closed = False

    def connect(
        self, wiring: Wiring, addresses: dict[str, str], objects: Objects | None = None
    ) -> None:
        """Try every role at once, so that no generator stays on for another's fault."""
        objects = objects or {}
        self._make_links(
            wiring, {role: addresses[role] for role in addresses if role not in objects}
        )
        for role in (role for role in objects if kind_of(role) == "generator"):
            with self._noting_problem(role):
                self._add_object(role, objects[role], wiring)

        def connect_each(group: list[Link | PythonGenerator]) -> None:
            for generator in (each for each in group if isinstance(each, PythonGenerator)):
                with self._noting_problem(generator.role):
                    switch_off([generator])
            for link in _prompt_ones_first([each for each in group if isinstance(each, Link)]):
                self._connect(link, wiring)
                if self._closed:  # by Ctrl-C, while this thread was waiting
                    link.close()

        equipment = [link for link in self.links if link.role in wiring.equipment]
        of_ports = (link for link in self.links if link not in equipment)
        radio: list[Link | PythonGenerator] = [*of_ports, *self._objects]
        on_each_route(radio, connect_each, self.clock)
        for link in equipment:  # RF is off by now
            with self._noting_problem(link.role):
                self.equipment.connect(link, wiring.equipment[link.role])
        roles = list(wiring.links)
        self.generators.sort(key=lambda generator: roles.index(generator.role))
        # After a pause, the LO comes back before the tones.
        self.recovery.sources.sort(key=lambda source: source.role != LO)
        self.instruments = {r: self.instruments[r] for r in roles if r in self.instruments}
        self.problems = {r: self.problems[r] for r in roles if r in self.problems}

    def raise_problems(self) -> None:
        if self.problems:
            bad_input = any(isinstance(error, InputError) for error in self.problems.values())
            message = "\n".join(dict.fromkeys(map(str, self.problems.values())))
            raise InputError(message) if bad_input else InstrumentError(message)

    def close(self) -> None:
        """Close our own links. PyVISA's manager stays open, as the user may share it."""
        self._closed = True
        for instrument in list(self.instruments.values()):
            instrument.closed = True
        for link in self.links:
            link.close()
        for generator in self._objects:
            generator.close()

    @contextmanager
    def _noting_problem(self, *roles: str) -> Iterator[None]:
        try:
            yield
        except LabmeasError as error:
            self.problems |= dict.fromkeys(roles, error)

    def _make_links(self, wiring: Wiring, addresses: dict[str, str]) -> None:
        """Make one link for each address. The channels of one instrument share a link."""
        sharing: dict[str, list[str]] = {}
        for role in (role for role in addresses if wiring.links[role].resource):
            with self._noting_problem(role):
                check_resource_name(wiring, role)
                _check_own_output(wiring, role, sharing.get(addresses[role], []))
                sharing.setdefault(addresses[role], []).append(role)
        links = Links(self.manager, wiring.timeout_s, self.transcript)
        for roles in sharing.values():
            port = wiring.links[roles[0]]
            adapter = port.adapter_resource if is_real(self.clock) else None
            self.links[links.new("+".join(roles), port.resource, port.framing, adapter)] = roles

    def _add_object(self, role: str, target: object, wiring: Wiring) -> None:
        profile = wiring.ports[role].profile_for_object(role)
        assert isinstance(profile, GeneratorProfile)
        device = Foreign(target, role, wiring.timeout_s, self.transcript)
        self._objects.append(generator := PythonGenerator(device, profile, self.recovery))
        self._add_source(generator)

    def _add_source(self, generator: Generator) -> None:
        self.generators.append(generator)
        self.recovery.sources.append(generator)

    def _connect(self, link: Link, wiring: Wiring) -> None:
        roles = self.links[link]
        with self._noting_problem(*roles):
            output = wiring.ports[roles[0]].named_output()
            reach(link, output.to("OFF") if output else "")
            for role in roles:
                with self._noting_problem(role):
                    self._add_driver(link, role, wiring)

    def _add_driver(self, link: Link, role: str, wiring: Wiring) -> None:
        port, kind = wiring.ports[role], kind_of(role)
        family = choose_family(link.identity, port.profile)
        if family is None:
            if kind == "generator" and (switch := find_switch(link, port.channel)):
                self._generator(link, role, switch)
            raise UnknownInstrument(role, link)
        try:
            fitted = _fitted(family, link, role, wiring)
        except InputError:
            if family.kind == "generator":  # it goes off all the same
                self._generator(link, role, family)
            raise
        channels = [each for each in list(self.instruments.values()) if each.link is link]
        if channels:  # one preset serves them all, and a second would undo the first's set-up
            fitted = fitted.overridden({"commands": {"reset": []}})
        driver = (
            self._generator(link, role, fitted)
            if kind == "generator"
            else SpectrumAnalyzer(link, fitted, self.clock)
        )
        for each in (*channels, driver):
            each.channels = [*channels, driver]
        driver.recovery = self.recovery
        self.recovery.instruments.append(driver)
        self.instruments[role] = driver

    def _generator(self, link: Link, role: str, family: Family) -> SignalGenerator:
        """Make a generator's driver, and switch its RF off."""
        self._add_source(driver := SignalGenerator(link, family, self.clock, role))
        try:
            switch_off([driver])
        except InstrumentError as error:
            if (channel := driver.profile.channel or 1) == 1:
                raise
            hint = f"If this unit has no channel {channel}, correct {role}.channel."
            raise InstrumentError(f"{error} {hint}") from None
        return driver


def _fitted(family: Family, link: Link, role: str, wiring: Wiring) -> Family:
    """The family with the bench file's choices. Raises InputError if they do not fit the unit."""
    port, unit = wiring.ports[role], f"{role} ({link.resource})"
    if family.kind != kind_of(role):
        raise InputError(
            f"{unit} is {_A[str(family.kind)]}, not {_A[kind_of(role)]}: '{link.identity}'. "
            f"Correct {role}.resource in {wiring.source}."
        )
    if port.profile and port.profile.name != family.name:
        raise InputError(
            f"{unit} is '{link.identity}', and the profile '{port.profile.name}' is not for that "
            f"model. Remove {role}.profile from {wiring.source}, or change it to '{family.name}'."
        )
    fitted = family.overridden(port.overrides())
    try:
        fitted.profile(link.identity)
    except InputError as error:
        raise InputError(f"{unit}: {error}") from None
    return fitted


def _check_own_output(wiring: Wiring, role: str, at_its_address: list[str]) -> None:
    """Raise InputError if this role shares both its address and its channel with another."""
    port = wiring.links[role]
    for other in at_its_address:
        channels = {port.channel, wiring.links[other].channel}
        if None in channels or len(channels) == 1:
            for_two = " For two outputs of one instrument, give each a different 'channel'."
            raise InputError(
                f"{wiring.source}: {other} and {role} have the same resource, {port.resource}. "
                f"Correct one of the two addresses.{for_two * isinstance(port, GeneratorPort)}"
            )


def check_resource_name(wiring: Wiring, role: str) -> None:
    resource = wiring.links[role].resource
    try:
        rname.parse_resource_name(resource)
    except rname.InvalidResourceName:
        if not ALIAS.fullmatch(resource):
            raise InputError(
                f"{wiring.source}: {role}.resource: '{resource}' is not a VISA resource name. "
                f"Write it like {RESOURCE_EXAMPLES}."
            ) from None


def _prompt_ones_first(links: list[Link]) -> Iterator[Link]:
    """Yield the links, with those last that would keep a shared adapter waiting."""
    late = []
    for link in links:
        if link.adapter:
            with suppress(Fault, LabmeasError), link.impatient(_PROMPT_S):
                link.connect()
        if link.adapter and not link.in_step:
            late.append(link)
        else:
            yield link
    yield from late
