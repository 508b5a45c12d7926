"""Principal components of dense, wide and sparse columns."""
