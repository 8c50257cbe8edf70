# @package _global_
# Three ways to draw from a covariance that becomes singular as rho reaches 1.
# At rho = 1, pivoted and eigen find rank 1, while jitter adds a trace to the diagonal and says how much.
name: singular
seed: 2026
replicates: 200
structure: exchangeable
dimension: [5, 50]
sample_size: 100
rho: [0.9, 0.99, 0.999999, 1]
factorization: [jitter, pivoted, eigen]
statistic: [correlation, covariance_error]
