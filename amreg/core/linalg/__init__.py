"""Decompositions of arrays: QR, principal components and Lanczos's recurrence."""
