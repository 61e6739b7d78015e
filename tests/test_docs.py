"""The manual's examples print what it shows, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

from tests.bench.wired import in_ci
from tests.manual import BLOCK, agrees, follow

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def has_examples(page):
    return any(
        kind in ("python", "console") for kind, _, _ in BLOCK.findall(page.read_text("utf-8"))
    )


def page_case(page):
    in_quick_run = page.name == "README.md"
    return pytest.param(page, id=page.name, marks=[] if in_quick_run else [in_ci])


@pytest.mark.parametrize("page", [page_case(page) for page in PAGES if has_examples(page)])
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for example, shown, printed in follow(page):
        assert agrees(shown, printed), f"{example}\nThe page shows:\n{shown}\nPrinted:\n{printed}"


@pytest.mark.parametrize(
    ("shown", "is_true"),
    [
        ("1.5 GHz OIP3 25.04 dBm, 0.0607 A\n1 point: ok", True),
        ("1.5 GHz   OIP3 24.95 dBm,\n0.0610 A 1 point: ok", True),
        ("...\nOIP3 25.04 ... ok", True),
        ("... OIP3 25.24 ...", False),
        ("... OIP3 -25.04 ...", False),
        ("... 0.0707 A ...", False),
        ("1.6 GHz ...", False),
        ("... 2 point: ok", False),
        ("... 1 point: bound", False),
        ("... ok ... OIP3 ...", False),
        ("1.5 GHz OIP3 25.04 dBm, 0.0607 A", False),
    ],
)
def test_shown_output_may_differ_only_by_noise_and_elision(shown, is_true):
    assert agrees(shown, "1.5 GHz OIP3 25.04 dBm, 0.0607 A\n1 point: ok\n") == is_true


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
