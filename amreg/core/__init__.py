"""The estimator on arrays. Nothing here knows of formulas, frames or names."""
