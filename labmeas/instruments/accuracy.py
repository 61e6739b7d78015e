"""A figure of an instrument's accuracy, which may depend on the frequency.

It is written as one value, or as bands: `[["3.6 GHz", "0.3 dB"], ["26.5 GHz", "2 dB"]]`. Each
band's figure holds up to its frequency, and the last band's beyond that too.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Annotated, Any

from pydantic import BeforeValidator

from labmeas.units import parse

Figure = float | tuple[tuple[float, float], ...]


def figure_at(figure: Figure, frequency_hz: float) -> float:
    """Return the figure that holds at this frequency.

    >>> figure_at(((3.6e9, 0.3), (26.5e9, 2.0)), 5e9)
    2.0
    """
    if not isinstance(figure, tuple):
        return figure
    return next((value for top_hz, value in figure if frequency_hz <= top_hz), figure[-1][1])


def _read(written: Any, read_value: Callable[[Any], float]) -> Figure:
    if not isinstance(written, list | tuple):
        return read_value(written)
    if not written or not all(isinstance(b, list | tuple) and len(b) == 2 for b in written):
        raise ValueError("write one figure, or bands like [['3.6 GHz', 1.3], ['26.5 GHz', 2]].")
    bands = tuple((parse(top, "Hz"), read_value(value)) for top, value in written)
    if any(low[0] >= high[0] for low, high in pairwise(bands)):
        raise ValueError("the bands are out of order. List them by rising frequency.")
    return bands


def _error_db(written: Any) -> float:
    error_db = parse(written, "dB")
    if error_db < 0:
        raise ValueError(f"{written!r} is negative. Write the size of the error, such as 0.5.")
    return error_db


def _swr(written: Any) -> float:
    try:
        if 1 <= (swr := float(written)) < math.inf:
            return swr
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{written!r} is not an SWR. Write a number of at least 1, such as 1.5.")


ErrorDb = Annotated[Figure, BeforeValidator(partial(_read, read_value=_error_db))]
Swr = Annotated[Figure, BeforeValidator(partial(_read, read_value=_swr))]
