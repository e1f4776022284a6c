"""Classifiers, and the rejection of unknown windows."""
