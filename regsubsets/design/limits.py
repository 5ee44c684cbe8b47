"""The largest designs that are accepted. Each is checked before the memory is taken."""

MAX_COLUMNS = 10_000
MAX_CELLS = 1_000_000_000  # rows times columns: 8 GB
