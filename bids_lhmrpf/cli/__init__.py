"""Arguments to settings, and errors to exit codes. Nothing here imports numpy until a command runs."""
