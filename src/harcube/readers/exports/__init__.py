"""Finds the files that make one export, and runs the stages on them."""
