"""From rows to a triangle, and from that to the directions of each chain."""
