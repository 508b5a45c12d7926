"""It turns columns into ordered directions."""
