"""Stage 5: who carried the phone, where, and what they did."""
