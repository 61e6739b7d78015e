"""Evidence of release 0.1.0, put into today's form so that it can be judged again.

That release stored floors as readings of their own, read one tone at each attenuation, stored the
drift as a number, and did not store what a neighbouring point had shown.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from labmeas.bench.reading import Reading
from labmeas.core.power import to_db
from labmeas.procedures.estimates import density, drive_dbm, exceeds
from labmeas.procedures.point import SINGLE_TONE_METHODS

_HAS_A_FLOOR = ("tone", "product", "channel", "unblocked", "blocked", "stepped", "passband")


def upgraded(
    parts: Sequence[Mapping[str, Any]], readings: Sequence[Reading]
) -> tuple[list[dict[str, Any]], list[Reading]]:
    """The parts and the readings of release 0.1.0, in the current form."""
    new_parts, new_readings = [], []
    for part in parts:
        own = [reading for reading in readings if reading.part == part["number"]]
        if part["plan"]["method"] not in SINGLE_TONE_METHODS:
            own = [*_with_floors(own), *_drift(part, own)]
        new_parts.append(_part(part, own))
        new_readings += own
    return new_parts, new_readings


def _part(old: Mapping[str, Any], readings: Sequence[Reading]) -> dict[str, Any]:
    products = [r for r in readings if r.trial == old["trial"] and r.role == "product"]
    return {
        **old,
        "own": {
            old["plan"]["order"]: {
                "analyzer_dbm": old["analyzer_ip_dbm"],
                "source_dbm": old["source_ip_dbm"],
                "source_measured": old["source_measured"],
            }
        },
        "ceiling": (old["top_dbm"], old["ceiling"]),
        "lowest_dbm": old["low_dbm"],
        "limit": (old["top_dbm"], old["ceiling"]),
        "first_trial": max(old["spoilt"], default=-1) + 1,
        "main_dbm": drive_dbm(products[0]) if products else 0.0,
        "tone_gain_db": old["mixer_gain_db"],
    }


def _with_floors(readings: Sequence[Reading]) -> list[Reading]:
    """Give each line the floor that was read beside it. Desense has its `off` reading instead."""
    found = []
    for reading in readings:
        alike = [r for r in readings if r.trial == reading.trial]
        role = "stepped floor" if reading.role == "stepped" else "floor"
        floors = [r for r in alike if r.role == role and r.attenuation_db == reading.attenuation_db]
        floors = floors or [r for r in alike if r.role == role]
        desense = role == "floor" and any(r.role == "off" for r in alike)
        if reading.role in _HAS_A_FLOOR and floors and not desense:
            reading = _with_floor(reading, [r for r in floors if r.line == reading.line] or floors)
        found.append(reading)
    return found


def _with_floor(reading: Reading, floors: Sequence[Reading]) -> Reading:
    nearest = min(floors, key=lambda floor: abs(drive_dbm(floor) - drive_dbm(reading)))
    floors = sorted(
        (floor for floor in floors if floor.drive_dbm == nearest.drive_dbm), key=density
    )
    if exceeds(density(floors[-1]), density(floors[0])):
        floors = floors[:1]  # a spur sits on another
    samples = sum(floor.samples for floor in floors)
    mw_hz = sum(density(floor).mw * floor.samples for floor in floors) / samples
    return replace(
        reading, floor_dbm=to_db(mw_hz * reading.noise_bandwidth_hz), floor_samples=samples
    )


def _drift(part: Mapping[str, Any], readings: Sequence[Reading]) -> list[Reading]:
    """A reading that puts the products as far off as they were found to be."""
    if not part["mistune_hz"]:
        return []
    times = max(abs(line["product"][0]) for line in part["plan"]["lines"])
    return [replace(readings[-1], role="drift", offset_hz=part["mistune_hz"] / times)]
