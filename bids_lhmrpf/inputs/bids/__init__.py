"""BIDS in: finding a participant's runs, and reading their timing, events and confounds."""
