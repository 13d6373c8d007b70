"""The numbers that several layers must agree on."""

DEFAULT_STARTS = 8

# Beyond these, a result carries a warning.
GOOD_RHAT = 1.01
GOOD_ESS = 400
GOOD_DIVERGENT_SHARE = 0.005
TRUNCATION_TOLERANCE = 1e-3  # the share of cells beyond the last generation
GRID_TOLERANCE = 2e-3  # the change of a generation share on a finer grid

FEWEST_BINS = 4  # a histogram with fewer cannot show a peak

# Beyond these sizes, all far above real use, input is refused.
FILE_BYTES = 8 * 2**30
TABLE_BYTES = 256 * 2**20  # tables that are parsed cell by cell; event tables stream
BINS = 65_536
SAMPLES = 1_000
COUNTED_WELLS = 10_000  # of counts by generation
GENERATIONS = 128
COMPONENTS = 8
EVENTS_PER_BIN = 10**12
