"""Sizes beyond which input is refused, all far above real use; the default effort; and what counts as converged."""

DEFAULT_STARTS = 8
GOOD_RHAT, GOOD_ESS, GOOD_DIVERGENT_SHARE = 1.01, 400, 0.005

FILE_BYTES = 8 * 2**30
TABLE_BYTES = 256 * 2**20  # tables that are parsed cell by cell; event tables stream
BINS = 65_536
SAMPLES = 1_000
GENERATIONS = 128
COMPONENTS = 8
EVENTS_PER_BIN = 10**12
