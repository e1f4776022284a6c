"""A recipe's learned steps, joined and fitted: scaling, selection, classification and smoothing."""
