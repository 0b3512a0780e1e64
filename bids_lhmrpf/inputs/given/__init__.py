"""Estimates that another package made: SPM, FSL, nilearn, images of betas, or arrays."""
