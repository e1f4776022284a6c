"""Stage 2: which column holds which sensor, clock and label."""
