"""One file for each cause of error. `search/check.py` says what such a file holds."""
