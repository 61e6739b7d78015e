"""An instrument that no profile matches: switching it off, and drafting a profile for it.

`nearest` orders the bundled families, and `trials` sends their commands to the unit. `generator`
and `analyzer` keep what worked, and `draft` writes that as a profile file. RF is off throughout.
"""
