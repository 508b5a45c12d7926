"""From columns to ordered directions."""
