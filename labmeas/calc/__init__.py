"""The calculations of the `labmeas calc` commands, as functions. They need no instrument.

A quantity is a number in the stated unit, or text with a unit, such as "10 MHz". Each result is a
frozen dataclass whose fields are the keys of the command's `--json`.
"""

from labmeas.calc.carriers import Composite as Composite
from labmeas.calc.carriers import composite
from labmeas.calc.ranges import dynamic_range
from labmeas.calc.stages import cascade, lineup
from labmeas.calc.two_tones import Intercept as Intercept
from labmeas.calc.two_tones import Products as Products
from labmeas.calc.two_tones import intercept, products

__all__ = ["cascade", "composite", "dynamic_range", "intercept", "lineup", "products"]
