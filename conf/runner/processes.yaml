# Worker processes, also for built-in work.
defaults:
  - default
  - _self_

backend: processes
