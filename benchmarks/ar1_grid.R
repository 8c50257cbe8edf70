# The AR(1) grid in R: Rscript ar1_grid.R MASS|mvnfast CORES prints the seconds of one warm pass.
arguments <- commandArgs(trailingOnly = TRUE)
if (!requireNamespace(arguments[1], quietly = TRUE)) quit(status = 3)
d <- 1000
draw <- function(rho) {
  sigma <- toeplitz(rho^(0:(d - 1)))
  if (arguments[1] == "MASS") {
    MASS::mvrnorm(500, numeric(d), sigma)
  } else {
    mvnfast::rmvn(500, numeric(d), sigma, ncores = as.integer(arguments[2]))
  }
}
invisible(draw(0.5))
cat(system.time(for (rho in (1:99) / 100) draw(rho))[["elapsed"]], basename(dirname(extSoftVersion()[["BLAS"]])))
