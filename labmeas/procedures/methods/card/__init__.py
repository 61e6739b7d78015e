"""The receiver's card: what reviews tabulate against the spacing. It follows no standard."""
