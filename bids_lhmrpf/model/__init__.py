"""The lhMRPF: graphs, sampling, calibration and summaries. Arrays only, no BIDS."""
