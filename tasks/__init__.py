"""The stages of a run. `prefect_tasks` makes each a Prefect task; the other modules do the work."""
