# @package _global_
# Samples whose own mean and covariance equal the targets, beside random ones.
# With exact moments, the mean is 100 and the covariance error 0 in every replicate.
name: exact_moments
seed: 2026
replicates: 20
structure: toeplitz
dimension: 5
sample_size: 10_000
statistic: [mean, correlation, covariance_error]
params: {row: [1, 0.4, 0.3, 0.2, 0.1], mean: 100, sd: 15}
sweep: {exact: [false, true]}
