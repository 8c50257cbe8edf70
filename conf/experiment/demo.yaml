# @package _global_
# Every factorization on two structures, up to 1,000 dimensions.
# The methods differ widely in time, while those that promise Cholesky's draws agree to rounding.
name: demo
seed: 2026
replicates: 40
structure: [ar1, exchangeable]
dimension: [10, 100, 1000]
sample_size: [25, 100]
rho: ${grid:0.2,0.8,0.3}
factorization: [auto, cholesky, ldl, block, explicit, recursive, jitter, pivoted, eigen, circulant]
statistic: [correlation, mean]
