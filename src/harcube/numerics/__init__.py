"""Numerical helpers and input checks that several packages share."""
