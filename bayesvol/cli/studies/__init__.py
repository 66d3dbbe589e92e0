"""Study files: a whole analysis, written in TOML."""
