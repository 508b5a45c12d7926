"""From values to a design matrix, and a spec that builds it again on new rows."""
