"""Tasks, the runner that schedules them, and the threads or Dask cluster that run them."""
