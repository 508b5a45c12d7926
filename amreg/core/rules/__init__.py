"""The rules that decide how much to shrink, and the rivals that they are compared with."""
