name: frozen
seed: 2026
replicates: 12
structure: [ar1, exchangeable]
dimension: 3
sample_size: 6
rho: [-0.7, 0.3]
statistic: [correlation, analysis.py:corner]
params: {mean: [1, 2, 3], sd: 2, df: 5}
sweep: {distribution: [normal, t]}
keep_samples: true
runner: {batch_size: 4, n_jobs: 1, backend: threads}
