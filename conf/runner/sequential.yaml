# One thread, in this process
defaults:
  - default
  - _self_

 for debugging.:n_jobs: 1nbackend: threads
