"""The search that all intercept methods share. `loop.py` is the place to start."""
