"""The default preset: the noise, the prior and the threshold, fitted to the data. Start at ``preset.py``."""
