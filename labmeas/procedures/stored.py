"""A point's evidence as it is stored in a run folder."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pydantic import TypeAdapter

from labmeas.bench.reading import Reading
from labmeas.procedures.evidence import Part
from labmeas.procedures.point import Point
from labmeas.procedures.upgrade import upgraded
from labmeas.results.point import plain

_VERSION = 2  # evidence without a version is of release 0.1.0


def dump(point: Point, parts: Sequence[Part], readings: Sequence[Reading]) -> dict[str, Any]:
    """A point's evidence as plain data. The readings are stored apart, and only counted here."""
    return {
        "version": _VERSION,
        "point": point.model_dump(mode="json", exclude_none=True),
        "parts": plain(parts),
        "readings": len(readings),  # any before these belong to a discarded attempt
    }


def load(
    evidence: Mapping[str, Any], records: Iterable[Mapping[str, Any]]
) -> tuple[Point, list[Part], list[Reading]]:
    """The point, its parts and its readings, from stored evidence of any release."""
    records = list(records)
    records = records[max(len(records) - evidence.get("readings", len(records)), 0) :]
    readings, parts = TypeAdapter(list[Reading]).validate_python(records), evidence["parts"]
    if "version" not in evidence:
        parts, readings = upgraded(parts, readings)
    point = Point.model_validate(evidence["point"])
    return point, TypeAdapter(list[Part]).validate_python(parts), readings
