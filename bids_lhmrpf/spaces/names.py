"""What fMRIPrep calls its spaces."""

NATIVE_SPACE = "func"  # the run's own grid, whose files name no space
SPACE_ALIASES = {"anat": "t1w"} | dict.fromkeys(("boldref", "bold", "run", "sbref"), NATIVE_SPACE)
