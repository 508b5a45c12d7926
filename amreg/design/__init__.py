"""From a formula and a frame to a matrix, its steps, and a spec that replays on new data."""
