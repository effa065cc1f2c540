"""Getting work done: on threads, or on Dask's local, remote or job-queue workers; shards, progress and replay."""
