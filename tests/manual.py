"""Follows a page of the manual as a reader would, and compares what it shows with what is printed.

- A block with `title="name"` is written to that file.
- A `python` block is run. A `text` block right after it shows what it prints.
- In a `console` block, each `$ labmeas` or `$ pytest` line is run, and the lines under it show what
  it prints. `labmeas sim serve` keeps running until the next one, or until the page ends.
- In shown output, `...` stands for any text. Line breaks and spaces do not count.
"""

import io
import os
import re
import shlex
import socket
import subprocess
import sys
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import NamedTuple

BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
COMMAND = re.compile(r"^\$ ((?:labmeas|pytest)\b.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
DECIMAL = re.compile(r"(-?\d+\.\d+)")
# Noise may move a level of 25.04 dBm by 0.15 dB, and a current of 0.0607 A by 1.5 mA.
LAST_DIGITS = 15
MOST_DIFFERENCE = 0.5
# The pages serve three instruments from this port up. The tests take free ports instead.
FIRST_PORT, PORTS = 5025, 3


class Output(NamedTuple):
    example: str
    shown: str
    printed: str


def same_word(shown, printed, is_frequency):
    """Whether two words are equal, but for noise in a measured number."""
    ours, theirs = DECIMAL.split(shown), DECIMAL.split(printed)
    if is_frequency or ours[::2] != theirs[::2]:
        return shown == printed
    return all(
        abs(float(a) - float(b)) <= min(LAST_DIGITS / 10 ** len(a.split(".")[1]), MOST_DIFFERENCE)
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def agrees(shown, printed):
    """Whether the output that a page shows is the output that was printed."""
    ours, theirs = shown.split(), printed.replace("\\", "/").split()
    reached = {0}  # how many printed words the shown words so far can account for
    for word, unit in zip(ours, [*ours, ""][1:], strict=True):
        if word == "...":
            reached = set(range(min(reached), len(theirs) + 1))
        else:
            is_frequency = "Hz" in unit
            reached = {
                n + 1 for n in reached if theirs[n:] and same_word(word, theirs[n], is_frequency)
            }
        if not reached:
            return False
    return len(theirs) in reached


def free_ports():
    """The first of `PORTS` free loopback ports in a row."""
    while True:
        with ExitStack() as stack:
            first = stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            try:
                for port in range(first + 1, first + PORTS):
                    stack.enter_context(socket.create_server(("127.0.0.1", port)))
            except (OSError, OverflowError):
                continue
            return first


def with_ports(text, old_first, new_first):
    """The text with the served instruments moved to other ports."""
    moved = {str(old_first + n): str(new_first + n) for n in range(PORTS)}
    return re.sub(r"(127\.0\.0\.1::|--port )(\d+)", lambda m: m[1] + moved.get(m[2], m[2]), text)


def start(command, **pipes):
    environment = os.environ | {"PYTHONIOENCODING": "utf-8"}
    arguments = [sys.executable, "-m", *shlex.split(command, comments=True)]
    return subprocess.Popen(
        arguments, stdout=subprocess.PIPE, encoding="utf-8", env=environment, **pipes
    )


def serve(command, servers):
    """Start a server in place of the last one, and return what it prints until it is ready."""
    servers.close()
    server = servers.enter_context(start(command, stderr=subprocess.STDOUT))
    servers.callback(server.terminate)
    printed = ""
    for line in server.stdout:
        printed += line
        if line.startswith("Serving"):
            return printed
    raise AssertionError(f"{command}\n{printed}")


def run(command):
    """Run a command, which may end in `< file`, and return its standard output."""
    command, _, source = command.partition(" < ")
    process = start(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE)
    printed, told = process.communicate(Path(source).read_text("utf-8") if source else "")
    # To labmeas, status 1 is a finished run with a bound or a failed limit.
    allowed = (0, 1) if command.startswith("labmeas") else (0,)
    assert process.returncode in allowed and "Traceback" not in told, (command, printed, told)
    return printed


def follow(page):
    """Do what the page says in the current folder, and return the outputs that it shows."""
    port = free_ports()
    text = with_ports(page.read_text("utf-8"), FIRST_PORT, port)
    namespace, outputs = {}, []
    with ExitStack() as servers:
        for block in BLOCK.finditer(text):
            kind, title, body = block.groups()
            if title:
                Path(title).write_text(body, "utf-8")
            elif kind == "python":
                with redirect_stdout(io.StringIO()) as printed:
                    exec(compile(body, page.name, "exec"), namespace)
                after = BLOCK.match(text[block.end() :].lstrip())
                if after and after.group(1, 2) == ("text", None):
                    outputs.append((body, after[3], printed.getvalue()))
            elif kind == "console":
                for command, shown in COMMAND.findall(body):
                    printed = serve(command, servers) if "sim serve" in command else run(command)
                    if shown.strip():
                        outputs.append((command, shown, printed))
    return [Output(*(with_ports(part, port, FIRST_PORT) for part in each)) for each in outputs]
