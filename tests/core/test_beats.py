from itertools import combinations, permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labmeas.core.beats import count_beats
from labmeas.errors import InputError


def television(carriers):
    return 55.25e6 + 6e6 * np.arange(carriers)


@pytest.mark.parametrize(("carriers", "middle", "edge"), [(20, 126, 81), (100, 3626, 2401)])
def test_reference_triple_beats(carriers, middle, edge):
    triple = count_beats(television(carriers)).triple
    assert (triple[carriers // 2], triple[0], triple[-1]) == (middle, edge, edge)


def test_reference_sum_beats():
    beats = count_beats(television(83))
    assert beats.frequency_hz[-1] + beats.cso_offset_hz[-1] == 548.5e6
    assert beats.sums[-1] == beats.cso_beats[-1] == 37


@settings(derandomize=True, database=None, max_examples=60, deadline=None)
@given(plan=st.sets(st.integers(1, 90), min_size=2, max_size=9), share=st.floats(0.01, 1))
def test_any_plan_agrees_with_listing_every_beat(plan, share):
    plan = sorted(plan)
    channel = np.median(np.diff(plan))
    beats = count_beats(plan, share * channel)

    def near(lines, reach):
        return [sum(line != 0 and abs(abs(line) - f) <= reach for line in lines) for f in plan]

    pairs, reach = list(combinations(plan, 2)), beats.window_hz // 2
    triples = [a + b - c for a, b in pairs for c in plan if c not in (a, b)]
    triples += [sum(three) for three in combinations(plan, 3)]
    doubles = [2 * a + sign * b for a, b in permutations(plan, 2) for sign in (1, -1)]
    assert beats.triple.tolist() == near(triples, reach)
    assert beats.two_tone.tolist() == near(doubles, reach)
    assert beats.sums.tolist() == near([a + b for a, b in pairs], channel / 2)
    assert beats.differences.tolist() == near([b - a for a, b in pairs], channel / 2)

    second = [(b + sign * a, 1) for a, b in pairs for sign in (1, -1)]
    second += [(2 * a, 0.25) for a in plan]
    for carrier, strongest in zip(plan, beats.cso_beats, strict=True):
        inside = [(f, power) for f, power in second if abs(f - carrier) <= channel / 2]
        clusters = [sum(p for f, p in inside if 0 <= f - low <= 2 * reach) for low, _ in inside]
        assert strongest == max(clusters, default=0)


def test_small_carrier_offsets_stay_in_their_cluster():
    plan = television(20) + 12.5e3 * (np.arange(20) % 3)
    assert count_beats(plan).triple[10] == 126


@pytest.mark.parametrize(
    ("plan", "window_hz", "message"),
    [
        ([1e6], None, "2 to 2000 carriers"),
        (television(2001), None, "2 to 2000 carriers"),
        ([1e6, 2e6, 1e6], None, "Two carriers are at 1 MHz"),
        ([0, 1e6], None, "above zero"),
        ([np.nan, 1e6], None, "NaN"),
        (television(5), 0, "window is 0"),
        (television(5), 7e6, "wider than a channel"),
    ],
)
def test_impossible_input(plan, window_hz, message):
    with pytest.raises(InputError, match=message):
        count_beats(plan, window_hz)
