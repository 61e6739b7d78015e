"""Refusing impossible input to the formulas, for scalars and arrays alike."""

import numpy as np
from numpy.typing import ArrayLike

from labmeas.errors import InputError


def check_finite(**values: ArrayLike | None) -> None:
    """Raise InputError for a NaN or infinite value, named by its keyword. None is allowed."""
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
            f"nf is {np.min(nf_db):g} dB, but a noise figure cannot be negative. Give 0 dB or more."
        )
