"""The `sampled` mark, which keeps the README's test command quick."""

import os
from collections import Counter

import pytest

EVERY = 4


def pytest_collection_modifyitems(items):
    """Of a slow test with many cases, run every fourth case, unless LABMEAS_ALL_TESTS is set."""
    if os.environ.get("LABMEAS_ALL_TESTS"):
        return
    seen = Counter()
    for item in items:
        left_out = any(mark.args[0] is True for mark in item.iter_markers("skipif"))
        if item.get_closest_marker("sampled") and not left_out:
            if seen[item.function] % EVERY:
                item.add_marker(pytest.mark.skip(reason="slow: .ci/run has it"))
            seen[item.function] += 1
