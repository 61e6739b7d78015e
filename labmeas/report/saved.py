"""What the report adds for saved data: how each file was read, and what each drive gives alone."""

from collections.abc import Sequence

from labmeas.report.columns import Column, Table
from labmeas.report.points import FILE, Point, grouped
from labmeas.report.quantities import number
from labmeas.report.tables import MOST_RUNGS
from labmeas.results import Result

_MOST_READINGS, _MOST_FILES = 10, 3


def reading_tables(points: Sequence[Point]) -> dict[str, Table]:
    """A table for each way in which files were read, by the names of those files."""
    readings = grouped((p for p in points if p.result.read_as), lambda p: p.result.read_as)
    tables: dict[str, Table] = {}
    for columns, group in list(readings.items())[:_MOST_READINGS]:
        files = list(dict.fromkeys(str(point.at.get(FILE, "")) for point in group))
        more = len(files) - _MOST_FILES
        used = [column for column in columns if column.role != "unused"]
        unused = ", ".join(column.label for column in columns if column.role == "unused")
        notes = [f"Not used: {unused}."] * bool(unused)
        if len(tables) + 1 == _MOST_READINGS < len(readings):
            notes.append("The terminal output shows how the other files were read.")
        tables[", ".join(files[:_MOST_FILES]) + f" and {more} more" * (more > 0)] = Table(
            [
                Column("Column", [column.label for column in used], "text"),
                Column("Read as", [column.meaning for column in used], "text"),
            ],
            " ".join(notes),
        )
    return tables


def levels_table(result: Result) -> Table:
    """Each drive's own figures, for a saved table that gives no intercept."""
    clear = [level for level in result.at_levels if not level.near_floor]
    if result.status == "ok" or not clear:
        return Table([])
    shown = clear[::-1][:: 1 + (len(clear) - 1) // MOST_RUNGS][::-1]
    titles = {
        "level_dbm": "Input (dBm)",
        "tone_dbm": "Tone (dBm)",
        "imd_dbc": f"IM{result.order} (dBc)",
        "iip_at_level_dbm": f"IIP{result.order} (dBm)",
        "oip_at_level_dbm": f"OIP{result.order} (dBm)",
    }
    columns = [
        Column(title, [number(getattr(level, name)) for level in shown])
        for name, title in titles.items()
        if getattr(shown[0], name) is not None
    ]
    note = "Each intercept holds only at the level in its row."
    return Table(columns, note + " levels.csv has every row." * (len(shown) < len(clear)))


def floor_note(result: Result) -> str:
    """A sentence for the readings of a result, if its products have had the floor taken off."""
    both = any(r.floor_dbm is not None and r.product_dbm is not None for r in result.rungs)
    if not both or result.floor_subtracted is False:
        return ""
    than = ", so near the floor they are lower than in the file" if result.source else ""
    return f"Products are shown with the noise floor subtracted{than}."
