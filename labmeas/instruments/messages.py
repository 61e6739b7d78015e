"""How a list of commands is packed into messages."""

from collections.abc import Sequence

from labmeas.instruments.profile import Profile, count_queries


def pack(commands: Sequence[str], profile: Profile) -> list[str]:
    """The fewest messages that the family's instruments carry out in the order given."""
    if not profile.join:
        return list(commands)
    groups: list[list[str]] = []
    holds_setting = False
    for command in commands:
        asks = count_queries(command) > 0
        # The error query stays with the settings: its reply shows that they have arrived.
        reads_back = asks and holds_setting and command != profile.commands.errors
        if not groups or (reads_back and profile.queries_apart):
            groups.append([])
            holds_setting = False
        groups[-1].append(command)
        holds_setting |= not asks and " " in command
    return [_joined(group) for group in groups]


def _joined(commands: Sequence[str]) -> str:
    """Without a leading colon, a header would continue the path of the one before it."""
    if len(commands) == 1:
        return commands[0]
    return ";".join(command if command[0] in ":*" else f":{command}" for command in commands)
