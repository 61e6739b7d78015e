"""Level sweeps and traces that others saved, turned into the results that a run gives."""
