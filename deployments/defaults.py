"""What the scheduled flows and `harcube serve` use where nothing else is said."""

DEFAULT_NAME = "inbox"
DEFAULT_STUDY = "demo"
DEFAULT_SETTLE_S = 10.0
DEFAULT_SCHEDULES = {"ingest": "2m", "refresh": "1h", "retrain": "1d", "cohort": "1d"}
