"""Group terms: coefficients for each level, which are integrated out level by level."""
