"""The tools of ``lhmrpf``, one module each. A module imports numpy only inside the functions that do its work."""
