"""The tasks of the workflows. Each is a function of the cache and a job, and passes on references."""
