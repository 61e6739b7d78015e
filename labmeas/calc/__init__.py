"""`labmeas.calc`: the twins of the `labmeas calc` commands. No instrument is needed.

Arguments take numbers or text with units, and results are frozen dataclasses whose fields are
the keys of `--json`. `plot` names a .png, .svg or .pdf file to write.
"""

from labmeas.calc.carriers import Composite as Composite
from labmeas.calc.carriers import composite
from labmeas.calc.ranges import dynamic_range
from labmeas.calc.stages import cascade, lineup
from labmeas.calc.two_tones import Intercept as Intercept
from labmeas.calc.two_tones import Products as Products
from labmeas.calc.two_tones import intercept, products

__all__ = ["cascade", "composite", "dynamic_range", "intercept", "lineup", "products"]
