"""Reading users' files as they really save them: text, TOML, tables, Touchstone, lineups."""
