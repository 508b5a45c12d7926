"""A model's tables, as pandas frames."""
