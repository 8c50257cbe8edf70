# @package _global_
# AR(1) in 1,000 dimensions for 99 values of rho: the same draws, with and without a matrix.
# The root can be written down (explicit) or applied as a recursion (recursive), so it needs no factoring.
name: ar1_rho_grid
seed: 2026
replicates: 1
structure: ar1
dimension: 1000
sample_size: 500
rho: ${grid:0.01,0.99,0.01}
factorization: [cholesky, explicit, recursive]
