"""What a covariance is, apart from how it is factored."""
