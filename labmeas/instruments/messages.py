"""How a list of commands is packed into messages."""

from collections.abc import Sequence

from labmeas.instruments.commands import count_queries
from labmeas.instruments.profile import Profile


def pack(commands: Sequence[str], profile: Profile) -> list[str]:
    """The fewest messages that the family's instruments carry out in the order given."""
    if not profile.join:
        return list(commands)
    groups: list[list[str]] = []
    holds_setting = False
    for command in commands:
        sets = " " in command and not count_queries(command)
        # A read-back or a trigger needs the settings in force. The error query stays with them:
        # its reply shows that they have arrived.
        needs_settings = holds_setting and not sets and command != profile.commands.errors
        if not groups or (needs_settings and profile.queries_apart):
            groups.append([])
            holds_setting = False
        groups[-1].append(command)
        holds_setting |= sets
    return [_joined(group) for group in groups]


def _joined(commands: Sequence[str]) -> str:
    """Join commands into one message.

    Each gets a leading colon, or its header would continue the path of the one before it.
    """
    if len(commands) == 1:
        return commands[0]
    return ";".join(command if command[0] in ":*" else f":{command}" for command in commands)
