# @package _global_
# Cholesky in 2, 3 and 8 blocks beside the full one, up to 5,000 dimensions.
# Blocks give the same draws in about the same time, without ever forming the whole covariance.
name: block_vs_full
seed: 2026
replicates: 1
structure: linear_decay
dimension: [12, 1000, 5000]
sample_size: 1000
factorization: [cholesky, block]
sweep: {blocks: [2, 3, 8]}
