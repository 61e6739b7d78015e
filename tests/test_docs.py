"""The manual's examples run, its links lead somewhere, and it explains every flag."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.bench.wired import in_ci

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def has_examples(page):
    return any(
        kind in ("python", "console") for kind, _, _ in BLOCK.findall(page.read_text("utf-8"))
    )


def page_case(page):
    in_quick_run = page.name in ("README.md", "tutorial.md")
    return pytest.param(page, id=page.name, marks=[] if in_quick_run else [in_ci])


@pytest.mark.parametrize("page", [page_case(page) for page in PAGES if has_examples(page)])
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for kind, title, text in BLOCK.findall(page.read_text("utf-8")):
        commands = []
        if title:
            Path(title).write_text(text, "utf-8")
        elif kind == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif kind == "console":
            commands = [shlex.split(line) for line in re.findall(r"^\$ (labmeas.*)", text, re.M)]
        for command in commands:
            done = subprocess.run([sys.executable, "-m", *command], capture_output=True, text=True)
            assert "Traceback" not in done.stderr
            assert done.returncode in (0, 1), (
                command,
                done.stdout,
                done.stderr,
            )


@each_page
def test_links(page):
    text = BLOCK.sub("", page.read_text("utf-8"))
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            slugs = {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}
            assert anchor in slugs, (target, anchor)


def test_every_flag_of_a_run_is_explained():
    explained = set(
        re.findall(r"^\| `([a-z-]+)`", (ROOT / "docs/flags.md").read_text("utf-8"), re.M)
    )
    raised = re.compile(
        r'(?:Flag|Unmeasurable|\.flagged)\(\s*"([a-z-]+)"|Finding\(\s*"[^"]+",\s*"([a-z-]+)"'
    )
    sources = [
        p for d in ("procedures", "bench", "runs") for p in (ROOT / "labmeas" / d).rglob("*.py")
    ]
    codes = {a or b for path in sources for a, b in raised.findall(path.read_text("utf-8"))}
    assert len(codes) > 25
    assert codes <= explained
