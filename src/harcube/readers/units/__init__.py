"""Stage 4: each sensor's values in SI units with Android's signs."""
