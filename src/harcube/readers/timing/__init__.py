"""Stage 3: the time of each row, in seconds and on the calendar."""
