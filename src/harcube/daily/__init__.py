"""A cohort's days: each file is measured alone, and the measures are added up for each person."""
