"""One TOML file, checked in full before anything starts."""
