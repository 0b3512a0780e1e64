"""The group level: summaries over the participants' stored results, and the model with them as replicates."""
