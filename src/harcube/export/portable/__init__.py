"""Fitted steps as JSON and plain arrays, so that a model loads without pickle and outlives upgrades."""
