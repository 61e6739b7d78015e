"""IMD: the products at a stated level, in dBm and in dBc, however far the DUT is compressed.

Nothing is extrapolated, so no slope is demanded. The checks on the bench are those of the
intercept methods, but an error in a product now counts in full.
"""
