# One thread in this process, for debugging.
defaults:
  - default
  - _self_

n_jobs: 1
backend: threads
