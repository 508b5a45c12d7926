"""It decomposes arrays: QR, principal components and Lanczos's recurrence."""
