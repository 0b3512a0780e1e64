"""Limits on input, well above real use. Input past them is refused before it is loaded."""

MIN_LEVELS, MAX_LEVELS = 2, 16
MAX_RUNS = 1000  # in one analysis
MAX_TABLE_BYTES = 128 * 2**20  # events, confounds and other tables
MAX_VOLUMES = 50_000  # in one run
MAX_SITES = 2**27  # voxels or vertices in one volume: 512 cubed
MAX_HEADER_BYTES = 64 * 2**20  # an image's header with its extensions
MAX_TABLE_ROWS = 200_000
MAX_TABLE_CELLS = 10_000_000
MAX_SIDECAR_BYTES = 16 * 2**20  # JSON
MAX_DESIGN_COLUMNS = 2000
MAX_LABEL_LENGTH = 48  # characters of a name's form in file names; a pair's name holds two
MAX_VERTICES = 2**22  # in one hemisphere
MAX_NODES = 2**24  # in one region that is given as arrays
MAX_ARRAY_BYTES = 2**34  # that an .npz file may expand to, and that its covariances may take
MAX_MAT_BYTES = 2**31  # that a .mat file may expand to; MATLAB itself needs v7.3 for more
MAX_MAT_FIELD_BYTES = 2**30  # in any one field that is read from it
