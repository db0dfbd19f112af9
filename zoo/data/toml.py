"""Until its importers use zoo.files.toml."""

from zoo.files.toml import read_toml as read_toml
