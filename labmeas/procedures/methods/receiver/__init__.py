"""The methods on a receiver that is its own meter: it gives samples, or only a level reading."""
