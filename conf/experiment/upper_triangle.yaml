# @package _global_
# Ten observations from a covariance given by its upper triangle alone.
# The variances run from 0.01 to 98. The draws are kept, in the variable `sample`.
name: upper_triangle
seed: 2026
replicates: 1
structure: matrix
sample_size: 10
statistic: [mean, covariance_error]
keep_samples: true
params:
  mean: [1, 2, -3, 0]
  triangle: upper
  matrix:
    - [1.69,  0.39, -1.86,  0.07]
    - [0,    98.01, -7.07, -0.71]
    - [0,     0,    11.56,  0.03]
    - [0,     0,     0,     0.01]
