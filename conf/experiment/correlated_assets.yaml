# @package _global_
# Returns of five assets, independent and strongly correlated, drawn through LDL and Cholesky.
# Both give the same draws, which are kept in the variable `sample`.
name: correlated_assets
seed: 2026
replicates: 10
structure: exchangeable
dimension: 5
sample_size: 100
rho: [0, 0.8]
factorization: [cholesky, ldl]
statistic: [correlation, covariance_error]
keep_samples: true
params: {sd: 0.05}
