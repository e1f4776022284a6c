"""Fitted estimators as plain arrays, which predict in NumPy alone. A model file holds these."""
