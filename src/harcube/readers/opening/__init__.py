"""Stage 1: from the bytes of a table to cells of numbers, dates and text, however it was saved."""
