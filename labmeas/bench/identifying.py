"""Asking an instrument who it is, and choosing its profile."""

from contextlib import suppress

from labmeas.errors import InputError, InstrumentError
from labmeas.instruments.families import Family, recognise
from labmeas.instruments.instrument import LINK_REMEDY
from labmeas.instruments.link import RECONNECT_S, Link, Nameless
from labmeas.instruments.replies import Fault


class UnknownInstrument(InputError):
    """No bundled profile matches it, and the bench file names none."""

    def __init__(self, role: str, link: Link) -> None:
        super().__init__(
            f"{role} ({link.resource}) is '{link.identity}'. There is no profile for this model, "
            "so labmeas does not know its commands. If the address is right, run `labmeas check` "
            "on this bench file to draft a profile."
        )
        self.link = link


def reach(link: Link, off_command: str = "") -> None:
    """Connect. A generator that stays mute is sent `off_command`, as it may still obey."""
    if link.in_step:
        return
    with suppress(Fault):
        link.connect()
        return
    link.clock.sleep(RECONNECT_S)
    try:
        link.connect(first=off_command)
    except Nameless as fault:
        raise InstrumentError(_does_not_identify_itself(link, fault)) from None
    except Fault as fault:
        raise InstrumentError(f"{link} cannot be reached: {fault}. {LINK_REMEDY}") from None


def choose_family(identity: str, named: Family | None) -> Family | None:
    """The named profile, unless the instrument is known to need another."""
    known = recognise(identity)
    if named and known and named.name not in known.layers[-1].stand_ins:
        for_others = named.layers[-1].match and not named.matches(identity)
        return known if for_others or named.kind != known.kind else named
    return named or known


def _does_not_identify_itself(link: Link, fault: Nameless) -> str:
    """The message for an instrument that gives no name, with the likely causes.

    A port or an adapter opens with nothing behind it; any other link shows a unit is there.
    """
    if link.adapter or link.resource.upper().startswith(("ASRL", "COM")):
        settings = "GPIB address" if link.adapter else "baud rate or terminator"
        causes = f"The instrument may be switched off, or have a different {settings}."
    else:
        causes = "The connection is open, so the instrument may be in use by another program."
    if link.role == "analyzer":
        causes += " If it is aligning itself, try again when it has finished."
    return (
        f"{link} does not answer *IDN? with its name ({fault}). {causes} If it is set to an older "
        "command language, select SCPI at its front panel. An instrument without *IDN? can be "
        "driven from Python: see `open_bench`."
    )
