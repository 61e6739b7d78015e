"""What all simulated instruments share: SCPI parsing, settings, the error queue and timing."""

import bisect
import math
import re
from collections import deque
from collections.abc import Callable

from labmeas.sim.family import ANY, Action, Family, Setting
from labmeas.sim.monitor import Monitor
from labmeas.sim.settings import InstrumentTable

Reply = str | bytes | None

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)([A-Z]*)")
_SUFFIXES = {
    "Hz": {"HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9},
    "s": {"S": 1.0, "MS": 1e-3, "US": 1e-6, "NS": 1e-9},
    "dB": {"DB": 1.0},
    "dBm": {"DBM": 1.0},
    "V": {"V": 1.0},
    "": {},
}
_LIMITS = {"MIN": "low", "MINIMUM": "low", "MAX": "high", "MAXIMUM": "high"}
_COMMAND_ERRORS = ("undefined", "parameter")  # the parser gives up on the rest of the message
_QUEUE_LENGTH = 30
# IEEE 488.2: the bits of the event status register, and those of the status byte.
_OPERATION_COMPLETE, _EXECUTION_ERROR, _COMMAND_ERROR = 1, 16, 32
_ERROR_QUEUED, _EVENT_SUMMARY, _SERVICE_WANTED = 4, 32, 64


class Rejected(Exception):
    """A command was not carried out. The argument is a key of the family's `errors`."""


class Instrument:
    """Runs messages against a family's command set.

    A subclass gives life to dialogues with methods `do_<does>`, and to settings with `changed`.
    """

    def __init__(self, role: str, family: Family, monitor: Monitor, table: InstrumentTable) -> None:
        self.role, self.family, self.monitor = role, family, monitor
        self.query_s, self._preset_s = table.query_s, table.preset_s
        self._mode_s, self._identity = table.mode_s, table.identity
        self._deaf_until_s = 0.0  # while a preset runs
        self._last_message = ""
        self._completes_at_s = math.inf  # after *OPC
        self.values = {name: setting.default for name, setting in family.settings.items()}
        self.errors: deque[str] = deque()
        self.event_status = 0
        self.time_s = 0.0  # when the parser is free; it runs ahead of the clock while it waits
        self.done_s = 0.0  # when overlapped operations (settling, a sweep) end
        self.socket_dead = False
        self._before: dict[str, float | str] | None = None  # what queries see, if not `values`

    def leave_untidy(self) -> None:
        self.values = {name: setting.left for name, setting in self.family.settings.items()}
        self.report("undefined")
        self.changed("")

    def number(self, name: str, absent: float = 0.0) -> float:
        return float(self.values.get(name, absent))

    def is_on(self, name: str) -> bool:
        return self.values.get(name) == "1" or self.meaning(name) == "on"

    def meaning(self, name: str) -> str:
        setting = self.family.settings.get(name)
        return setting.meanings.get(str(self.values[name]), "") if setting else ""

    def report(self, error: str) -> None:
        self.event_status |= _COMMAND_ERROR if error in _COMMAND_ERRORS else _EXECUTION_ERROR
        if error in self.family.errors and len(self.errors) < _QUEUE_LENGTH:
            self.errors.append(self.family.errors[error])

    def execute(
        self, message: str, now_s: float, *, socket: bool, refuse_settings: bool = False
    ) -> bytes | None:
        """Carry out a message and return its reply, if any. The reply is ready at `time_s`."""
        self.time_s = max(self.time_s, now_s)
        if self.time_s < self._deaf_until_s:
            if message != self._last_message:  # a repeat of what keeps it busy is no loss
                self.monitor.rejected.append(f"{self.role}: {message[:80]}")
            return None
        self._last_message = message
        commands = [message] if "one-command" in self.family.quirks else message.split(";")
        replies, path = [], ""
        # Such a unit applies a message's settings only at its end, or when told to wait.
        if "settings-apply-late" in self.family.quirks:
            self.apply_settings()
        for command in commands:
            header, *arguments = command.upper().split() or [""]
            if not header:
                continue
            if not header.startswith("*"):  # without a colon, it continues the last header's path
                header = header[1:] if header.startswith(":") else path + header
                path = header[: header.rfind(":") + 1]
            asks = header.endswith("?")
            try:
                if refuse_settings and arguments and not asks:
                    raise Rejected("conflict")
                reply = self._run(header, "".join(arguments), asks)
            except Rejected as rejection:
                self.report(rejection.args[0])
                self.monitor.rejected.append(f"{self.role}: {command.strip()[:80]}")
                if asks and socket and "unknown-query-kills-socket" in self.family.quirks:
                    self.socket_dead = True
                if rejection.args[0] in _COMMAND_ERRORS:
                    break
                continue
            if reply is not None:
                self.time_s += self.query_s
                self.monitor.queries += 1
                replies.append(reply if isinstance(reply, bytes) else reply.encode("ascii"))
        return b";".join(replies) + b"\n" if replies else None

    def apply_settings(self) -> None:
        """From now on, queries give the settings as they are at this moment."""
        self._before = dict(self.values)

    def _run(self, header: str, argument: str, asks: bool) -> Reply:
        entry = self.family.headers.get(header)
        if entry is None:
            raise Rejected("undefined")
        if header == "*IDN?" and self._identity:
            return self._identity
        if isinstance(entry, Action):
            if entry.takes == ANY:
                action_on: Callable[[str], Reply] = getattr(self, f"do_{entry.does}")
                return action_on(argument)
            if argument not in (entry.takes or ("",)):
                raise Rejected("parameter")
            if not entry.does:
                return entry.reply
            action: Callable[[], Reply] = getattr(self, f"do_{entry.does}")
            return action()
        if "missing" in entry.traits:
            raise Rejected("missing")
        if not (entry.reply if asks else entry.writable):
            raise Rejected("undefined")
        if asks:
            return self._query(entry, argument)
        if self.conflicts(entry.name):
            raise Rejected("conflict")
        if entry.choices:
            if argument not in entry.choices:
                raise Rejected("parameter")
            self.store(entry.name, entry.choices[argument])
            if entry.name == "mode":
                self._deaf_until_s = self.time_s + self._mode_s
        else:
            self.store(entry.name, self.snapped(entry, self._in_range(entry, argument)))
        return None

    def _query(self, setting: Setting, argument: str) -> str:
        if argument and not (argument in _LIMITS and "limits" in setting.traits):
            raise Rejected("parameter")
        value = (self._before or self.values)[setting.name]
        if setting.choices:
            return setting.replies.get(str(value), str(value))
        number = getattr(setting, _LIMITS[argument]) if argument else float(value)
        number = self.shown(setting.name, number)
        if "grouped" in setting.traits:
            return _grouped_hz(number)
        return self.formatted(setting.reply or "", number)

    def formatted(self, form: str, number: float) -> str:
        text = form.format(number)
        if "three-digit-exponents" in self.family.quirks:
            return re.sub(r"E([+-])(\d\d)$", r"E\g<1>0\2", text)
        return text

    def _in_range(self, setting: Setting, argument: str) -> float:
        if argument in _LIMITS and "limits" in setting.traits:
            return float(getattr(setting, _LIMITS[argument]))
        match = _NUMBER.fullmatch(argument)
        scale = match and (_SUFFIXES[setting.unit].get(match[2]) if match[2] else setting.bare)
        if not match or not scale:
            raise Rejected("parameter")
        value = self.meant(setting.name, float(match[1]) * scale, with_unit=bool(match[2]))
        clipped = min(max(value, setting.low), self.highest(setting))
        if abs(clipped - value) > 1e-9:
            if "out-of-range-keeps" in self.family.quirks:
                raise Rejected("range")
            self.report("range")
            self.monitor.clipped.append(f"{self.role}: {setting.name} {argument[:40]}")
        return clipped

    @staticmethod
    def snapped(setting: Setting, value: float) -> float:
        if steps := setting.steps:
            above = steps[min(bisect.bisect_left(steps, value * (1 - 1e-9)), len(steps) - 1)]
            below = steps[max(bisect.bisect_right(steps, value * (1 + 1e-9)) - 1, 0)]
            nearest = below if value * value < above * below else above
            return {"up": above, "down": below, "nearest": nearest}[setting.snap]
        if setting.step:
            return round(math.floor(value / setting.step + 0.5) * setting.step, 9)
        return value

    def store(self, name: str, value: float | str) -> None:
        self.values[name] = value
        self.changed(name)

    def changed(self, name: str) -> None:
        """React to a setting that was written. An empty name means all settings."""

    def conflicts(self, name: str) -> bool:
        """Whether the other settings rule out writing this one."""
        return False

    def highest(self, setting: Setting) -> float:
        return setting.high

    def meant(self, name: str, number: float, *, with_unit: bool) -> float:
        """A number that was sent, without the units and offsets in force."""
        return number

    def shown(self, name: str, number: float) -> float:
        """The reverse of `meant`."""
        return number

    def do_reset(self) -> None:
        for name, setting in self.family.settings.items():
            if "kept" not in setting.traits:
                self.values[name] = setting.default
        self._deaf_until_s = self.time_s + self._preset_s
        self.changed("")

    def do_clear(self) -> None:
        self.errors.clear()
        self.event_status, self._completes_at_s = 0, math.inf

    def do_flag_completion(self) -> None:
        self._completes_at_s = self.done_s

    def _events(self) -> int:
        if self.time_s >= self._completes_at_s:
            self.event_status |= _OPERATION_COMPLETE
            self._completes_at_s = math.inf
        return self.event_status

    def do_status_byte(self) -> str:
        byte = _ERROR_QUEUED * bool(self.errors)
        byte += _EVENT_SUMMARY * bool(self._events() & int(self.number("event_enable")))
        byte += _SERVICE_WANTED * bool(byte & int(self.number("service_enable")))
        return self.integer(byte)

    def do_wait(self) -> None:
        if self._before:
            self.apply_settings()
        if "opc-returns-early" not in self.family.quirks:
            self.time_s = max(self.time_s, self.done_s)

    def do_complete(self) -> str:
        self.do_wait()
        return "+1" if "signed-integers" in self.family.quirks else "1"

    def do_error(self) -> str:
        return self.errors.popleft() if self.errors else self.family.errors["none"]

    def do_all_errors(self) -> str:
        return ",".join(self.do_error() for _ in range(len(self.errors) or 1))

    def do_error_count(self) -> str:
        return self.integer(len(self.errors))

    def do_event_status(self) -> str:
        status, self.event_status = self._events(), 0
        return self.integer(status)

    def integer(self, value: int) -> str:
        return f"{value:+d}" if "signed-integers" in self.family.quirks else f"{value:d}"


def _grouped_hz(frequency_hz: float) -> str:
    """
    >>> _grouped_hz(3e9)
    '3.000 000 000 00GHz'
    """
    power = min(max(int(math.log10(max(frequency_hz, 1)) // 3), 1), 3)
    whole, decimals = f"{frequency_hz / 1000**power:.{3 * power + 2}f}".split(".")
    return f"{whole}.{' '.join(re.findall('.{1,3}', decimals))}{' kMG'[power]}Hz"


_DBM_TO = {"dBuV": 106.9897, "dBmV": 46.9897}  # in 50 ohm


def from_dbm(level_dbm: float, unit: str) -> float:
    return level_dbm + _DBM_TO.get(unit, 0.0)
