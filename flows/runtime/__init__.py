"""Who executes the steps: threads, Dask workers and Prefect servers."""
