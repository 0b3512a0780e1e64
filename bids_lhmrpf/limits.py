"""Limits on input, well above real use. Input past them is refused before it is loaded."""

MIN_LEVELS, MAX_LEVELS = 2, 16
MAX_RUNS = 1000  # in one analysis
MAX_TABLE_BYTES = 128 * 2**20  # events, confounds and other tables
MAX_VOLUMES = 50_000  # in one run
MAX_SITES = 2**27  # voxels or vertices in one volume: 512 cubed
MAX_HEADER_BYTES = 64 * 2**20  # an image's header with its extensions
