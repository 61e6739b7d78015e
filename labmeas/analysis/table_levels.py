"""A table's levels once they are understood: per tone, in dBm, row by row."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from labmeas.core.power import Array
from labmeas.core.products import main_products


class Line(NamedTuple):
    """One product, with the levels of two equal tones that would make it."""

    drive_dbm: Array
    tone_dbm: Array
    product_dbm: Array
    iip_dbm: Array  # of each row alone
    oip_dbm: Array


@dataclass(frozen=True)
class Levels:
    """A port that is not known in dBm has levels too, with an unknown offset."""

    order: int
    drives_dbm: list[Array]  # one for both tones, or the lower and the upper
    tones_dbm: list[Array]
    products_dbm: dict[str, Array]  # by side; "" when the file names none

    @cached_property
    def drive_dbm(self) -> Array:
        return beside(self.drives_dbm, "")

    @cached_property
    def tone_dbm(self) -> Array:
        return beside(self.tones_dbm, "")

    @cached_property
    def lines(self) -> dict[str, Line]:
        lines = {}
        for side, product_dbm in self.products_dbm.items():
            drive_dbm, tone_dbm = (
                self._equal(pair, side) for pair in (self.drives_dbm, self.tones_dbm)
            )
            over_db = (tone_dbm - product_dbm) / (self.order - 1)
            lines[side] = Line(
                drive_dbm, tone_dbm, product_dbm, drive_dbm + over_db, tone_dbm + over_db
            )
        return lines

    def _equal(self, tones_dbm: list[Array], side: str) -> Array:
        if not side:
            return beside(tones_dbm, side)
        a, b = main_products(self.order)[side == "upper"]
        return (abs(a) * tones_dbm[0] + abs(b) * tones_dbm[-1]) / self.order


def beside(tones_dbm: list[Array], side: str) -> Array:
    """The tone on this side, or with no side the mean of both."""
    mean_dbm = (tones_dbm[0] + tones_dbm[-1]) / 2
    return {"lower": tones_dbm[0], "upper": tones_dbm[-1]}.get(side, mean_dbm)
