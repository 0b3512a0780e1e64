"""Running a study on a Slurm cluster, with or without an Apptainer image."""
