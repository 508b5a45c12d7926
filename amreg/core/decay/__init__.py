"""The decay rule: its prior, its marginal likelihood, and the search for their mode."""
