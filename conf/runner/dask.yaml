# Dask, on a local cluster unless runner.address names a scheduler.
defaults:
  - default
  - _self_

backend: dask
