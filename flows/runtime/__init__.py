"""The processes that flows run on: the Prefect server, the Dask workers and their progress."""
