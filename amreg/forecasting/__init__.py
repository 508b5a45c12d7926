"""Forecasts: stepping a formula forward, with and without noise."""
