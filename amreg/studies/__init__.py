"""The estimator beside its rivals: on real data by cross-validation, and by simulation."""
