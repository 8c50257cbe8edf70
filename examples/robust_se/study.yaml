# Coverage of ordinary and robust (Newey-West) intervals for a slope, when the errors follow an AR(1).
# The variables are the points in time. Of the two series drawn, one is the predictor and one the errors.
#   simstudy study.yaml && simstudy summary runs/robust_se/latest
name: robust_se
seed: 2026
replicates: 2000
structure: ar1
dimension: [50, 200]
sample_size: 2
rho: [0, 0.4, 0.8]
transform: analysis.py:series
statistic: analysis.py:slope
params: {beta: 0.5}
