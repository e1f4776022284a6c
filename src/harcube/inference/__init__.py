"""A trained model in use: from samples to labels, bouts and totals."""
