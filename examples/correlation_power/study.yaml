# Size and power of Pearson's and Spearman's tests, under normal and heavy-tailed data.
# At rho = 0, t data are uncorrelated but share their scale, so Pearson's test rejects too often.
#   simstudy study.yaml && simstudy summary runs/correlation_power/latest --measures rejection_rate
name: correlation_power
seed: 2026
replicates: 5000
structure: exchangeable
dimension: 2
sample_size: [20, 50, 100]
rho: ${grid:0,0.6,0.2}
statistic: [correlation, spearman]
params: {df: 4}
sweep: {distribution: [normal, t]}
