"""From resource names to drivers: identify each instrument, and switch generators off at once."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import pyvisa
from pyvisa import rname

from labmeas.bench.equipment import Equipment
from labmeas.bench.failsafe import switch_off
from labmeas.bench.file import LO, Wiring, kind_of
from labmeas.clock import Clock, is_real
from labmeas.errors import InputError, InstrumentError, LabmeasError
from labmeas.instruments.analyzer import SpectrumAnalyzer
from labmeas.instruments.families import Family, recognise
from labmeas.instruments.generator import SignalGenerator
from labmeas.instruments.instrument import LINK_REMEDY
from labmeas.instruments.link import RESOURCE_EXAMPLES, Link, Links, Nameless
from labmeas.instruments.parallel import on_each_route
from labmeas.instruments.recovery import Recovery
from labmeas.instruments.replies import Fault
from labmeas.instruments.transcript import Transcript

ALIAS = re.compile(r"[A-Za-z_][\w-]*")  # a name that a vendor's VISA library may know
_PROMPT_S = 0.5
_RETRY_S = 0.25  # an instrument that takes one connection needs a moment to free it
_A = {"generator": "a generator", "analyzer": "an analyzer"}


@dataclass
class Rack:
    """The instruments that could be reached, and what is wrong with the others."""

    manager: pyvisa.ResourceManager
    clock: Clock
    transcript: Transcript
    links: list[Link] = field(default_factory=list)
    generators: list[SignalGenerator] = field(default_factory=list)  # misplaced ones too
    instruments: dict[str, SignalGenerator | SpectrumAnalyzer] = field(default_factory=dict)
    problems: dict[str, LabmeasError] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.recovery = Recovery(self.clock)
        self.equipment = Equipment(self.recovery, self.clock)
        self._closed = False

    def connect(self, wiring: Wiring, addresses: dict[str, str]) -> None:
        """Try every role at once, so that no generator stays on for another's fault."""
        links = Links(self.manager, wiring.timeout_s, self.transcript)
        for role, port in wiring.links.items():
            with self._noting_problem(role):
                _check_address(wiring, role, addresses)
                adapter = port.adapter_resource if is_real(self.clock) else None
                self.links.append(links.new(role, port.resource, port.framing, adapter))

        def connect_each(group: list[Link]) -> None:
            for link in _prompt_ones_first(group):
                with self._noting_problem(link.role):
                    self.instruments[link.role] = self._driver(link, wiring)
                if self._closed:  # by Ctrl-C, while this thread was waiting
                    link.close()

        on_each_route([x for x in self.links if x.role in wiring.ports], connect_each, self.clock)
        for link in (x for x in self.links if x.role in wiring.equipment):  # RF is off by now
            with self._noting_problem(link.role):
                self.equipment.connect(link, wiring.equipment[link.role])
        roles = list(wiring.links)
        self.generators.sort(key=lambda generator: roles.index(generator.role))
        # After a pause, the LO comes back before the tones.
        self.recovery.sources.sort(key=lambda source: source.link.role != LO)
        self.instruments = {r: self.instruments[r] for r in roles if r in self.instruments}
        self.problems = {r: self.problems[r] for r in roles if r in self.problems}

    def raise_problems(self) -> None:
        if self.problems:
            bad_input = any(isinstance(error, InputError) for error in self.problems.values())
            message = "\n".join(map(str, self.problems.values()))
            raise InputError(message) if bad_input else InstrumentError(message)

    def close(self) -> None:
        """Only our own links: PyVISA shares its manager with the user's other resources."""
        self._closed = True
        for instrument in list(self.instruments.values()):
            instrument.closed = True
        for link in self.links:
            link.close()

    @contextmanager
    def _noting_problem(self, role: str) -> Iterator[None]:
        try:
            yield
        except LabmeasError as error:
            self.problems[role] = error

    def _driver(self, link: Link, wiring: Wiring) -> SignalGenerator | SpectrumAnalyzer:
        role, port = link.role, wiring.ports[link.role]
        _reach(link)
        family = _family(link, port.profile)
        if family.kind == kind_of(role):
            family = family.overridden(port.overrides())
        driver: SignalGenerator | SpectrumAnalyzer
        if family.kind == "generator":
            driver = SignalGenerator(link, family, self.clock)
            self.generators.append(driver)
            self.recovery.sources.append(driver)
            switch_off([driver])
        else:
            driver = SpectrumAnalyzer(link, family, self.clock)
        if family.kind != kind_of(role):
            raise InputError(
                f"{link} is {_A[str(family.kind)]}, not {_A[kind_of(role)]}: '{link.identity}'. "
                f"Correct {role}.resource in {wiring.source}."
            )
        if port.profile and port.profile.name != family.name:
            raise InputError(
                f"{link} is '{link.identity}', which the profile '{port.profile.name}' is not for. "
                f"Remove {role}.profile from {wiring.source}, or write '{family.name}'."
            )
        driver.recovery = self.recovery
        self.recovery.instruments.append(driver)
        return driver


def _check_address(wiring: Wiring, role: str, addresses: dict[str, str]) -> None:
    first = next(other for other in addresses if addresses[other] == addresses[role])
    if first != role:
        raise InputError(
            f"{wiring.source}: {first} and {role} have the same resource, "
            f"{wiring.links[role].resource}. Give each instrument its own."
        )
    check_resource_name(wiring, role)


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
    """On a shared adapter, put off any instrument that would keep the others waiting."""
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


def _reach(link: Link) -> None:
    if link.in_step:
        return
    with suppress(Fault):
        link.connect()
        return
    link.clock.sleep(_RETRY_S)
    try:
        link.connect()
    except Nameless as fault:
        raise InstrumentError(_does_not_identify_itself(link, fault)) from None
    except Fault as fault:
        raise InstrumentError(f"{link} cannot be reached: {fault}. {LINK_REMEDY}") from None


def _does_not_identify_itself(link: Link, fault: Nameless) -> str:
    """A port or an adapter opens with nothing behind it; any other link shows a unit is there."""
    if link.adapter or link.resource.upper().startswith(("ASRL", "COM")):
        settings = "GPIB address" if link.adapter else "baud rate and terminator"
        causes = f"It may be off, or have another {settings}."
    else:
        causes = "The link itself is open. It may be in use by another program."
    if kind_of(link.role) == "analyzer":
        causes += " If it is aligning itself, try again when it has finished."
    return (
        f"{link} does not answer *IDN? with its name ({fault}). {causes} If it is set to an older "
        "command language, select SCPI on its panel. A unit that has no *IDN? can be driven from "
        "Python instead: see `open_bench`."
    )


def _family(link: Link, named: Family | None) -> Family:
    """The named profile, unless the instrument is known to need another."""
    known = recognise(link.identity)
    if named and known:
        for_others = named.layers[-1].match and not named.matches(link.identity)
        return known if for_others or named.kind != known.kind else named
    if family := named or known:
        return family
    raise InputError(
        f"{link} is '{link.identity}', for which there is no profile. Check the address; or add "
        f'profile = "generic-{kind_of(link.role)}", or the name of a profile file of your own, '
        f"under [{link.role}], and try it with `labmeas check`."
    )
