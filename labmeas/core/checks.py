"""Refusing impossible input to the formulas, for scalars and arrays alike."""

import numpy as np
from numpy.typing import ArrayLike

from labmeas.errors import InputError


def check_finite(**values: ArrayLike | None) -> None:
    """Each keyword names its value in the error; None stands for "not given" and passes."""
    for name, value in values.items():
        if value is not None and not np.all(np.isfinite(value)):
            raise InputError(f"{name} is NaN or infinite. Give a finite number.")


def check_positive(**values: ArrayLike) -> None:
    check_finite(**values)
    for name, value in values.items():
        if np.any(np.less_equal(value, 0)):
            raise InputError(f"{name} is {np.min(value):g}. Give a value above zero.")


def check_noise_figure(nf_db: ArrayLike) -> None:
    check_finite(nf=nf_db)
    if np.any(np.less(nf_db, 0)):
        raise InputError(
            f"nf is {np.min(nf_db):g} dB, but no device takes noise away. Give 0 dB or more."
        )
