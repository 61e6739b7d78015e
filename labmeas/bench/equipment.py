"""The bench's `[equipment]`: switched on in the order of the file, and off in the reverse order."""

import logging
from collections.abc import Iterable
from contextlib import suppress

from labmeas.clock import Clock, checking
from labmeas.errors import InstrumentError, Stopped
from labmeas.instruments.commands import Command, Commands, Query
from labmeas.instruments.equipment import Device, Switching
from labmeas.instruments.instrument import LINK_REMEDY
from labmeas.instruments.link import RECONNECT_S, Link
from labmeas.instruments.recovery import Recovery
from labmeas.instruments.replies import Fault
from labmeas.instruments.rf_off import turn_off

# Procedure files hold commands too, and reach instruments through the bench alone.
__all__ = ["Command", "Commands", "Equipment", "Query"]

_log = logging.getLogger(__name__)


class Equipment:
    """The devices that could be reached, by name. Callers change them only with RF off."""

    def __init__(self, recovery: Recovery, clock: Clock) -> None:
        self._recovery, self._clock = recovery, clock
        self.devices: dict[str, Device] = {}

    def connect(self, link: Link, switching: Switching) -> None:
        """Add the device on this link. Raises InstrumentError if it cannot be reached."""
        device = Device(link, switching, self._recovery)
        with suppress(Fault):
            device.connect()
        if not link.in_step:
            self._clock.sleep(RECONNECT_S)
            try:
                device.connect()
            except Fault as fault:
                raise InstrumentError(f"{link} cannot be reached: {fault}. {LINK_REMEDY}") from None
        if switching.errors and not device.error_query:
            _log.warning(
                "%s does not answer %s, so a rejected command will go unnoticed. In the bench "
                'file, set errors to the instrument\'s error query, or write errors = "" if it '
                "has none.",
                link,
                switching.errors,
            )
        self.devices[link.role] = device
        self._recovery.instruments.append(device)

    @property
    def identities(self) -> dict[str, str]:
        return {name: device.link.identity for name, device in self.devices.items()}

    @property
    def switched(self) -> list[Device]:
        """The devices that have an `off` command, in the order in which they are switched off."""
        return [device for device in reversed(self.devices.values()) if device.switching.off]

    def set_up(self) -> None:
        for device in self.devices.values():
            device.apply("setup", device.switching.setup)

    def switch_on(self) -> None:
        for device in self.devices.values():
            device.apply("on", device.switching.on)

    def switch_off(self) -> list[str]:
        """Send each device its `off` command. Return a warning for each that failed."""
        return switch_off(reversed(self.devices.values()), self._clock)

    def hand_over(self) -> list[str]:
        """Switch off and disconnect, so that `labmeas off` can connect. Return any warnings."""
        warnings = self.switch_off()
        for device in self.devices.values():
            with device.link.turn:
                device.link.close()
                device.link.handed_over = not warnings
        return warnings

    def close(self) -> None:
        """Allow no further command but `off`."""
        for device in self.devices.values():
            device.closed = True

    def wait(self, seconds: float) -> None:
        """Let time pass. `labmeas off` ends the wait, with Stopped."""

        def check() -> None:
            if self._recovery.stop_asked():
                raise Stopped

        with checking(check):
            self._clock.sleep(seconds)


def switch_off(devices: Iterable[Device], clock: Clock) -> list[str]:
    """Switch the devices off in turn, and return a warning for each that failed.

    The order matters: a drain supply must be off before its gate bias is.
    """
    warnings = []
    for device in devices:
        with device.link.transcript.muffled():
            causes = turn_off([device], clock)
        warnings += [still_on_warning(str(device.link), cause) for cause in causes.values()]
    return warnings


def still_on_warning(instrument: str, cause: str) -> str:
    return (
        f"{instrument} MAY STILL BE ON: {cause.rstrip('.')}. Switch it off at its front panel, or "
        "correct the fault and run `labmeas off`."
    )


def was_switched_off(devices: Iterable[Device]) -> str:
    """Return a sentence that says which devices were switched off; empty if none were."""
    names = " and ".join(device.link.role for device in devices)
    return f" Then {names} accepted the 'off' command." if names else ""
