# Writes tweedie.json from the two tables that test_tweedie.py writes when it is run as a script:
#   PYTHONPATH=.. python ../fitting/test_tweedie.py && Rscript make_tweedie.R && rm costs.csv claims.csv
library(mgcv)
formulas <- list(costs = med ~ age + sex + ndisease + health + linc,
                 claims = y ~ x + g + offset(log(exposure)))
numbers <- function(values) paste0("[", paste(sprintf("%.10g", values), collapse = ", "), "]")
cases <- sapply(names(formulas), function(name) {
  m <- gam(formulas[[name]], family = tw(), data = read.csv(paste0(name, ".csv")))
  sprintf('"%s": {"params": %s, "bse": %s, "power": %.10g, "scale": %.10g, "deviance": %.10g}',
          name, numbers(coef(m)), numbers(sqrt(diag(vcov(m)))), m$family$getTheta(TRUE), m$sig2,
          deviance(m))
})
grid <- expand.grid(y = c(0, 1e-3, 0.7, 40), p = c(1.05, 1.5, 1.95), phi = c(0.01, 1, 30))
density <- mapply(function(y, p, phi) ldTweedie(y, 2, p, phi)[1], grid$y, grid$p, grid$phi)
rows <- paste(apply(cbind(grid, density), 1, numbers), collapse = ",\n")
writeLines(c("{", paste0(cases, ","), paste0('"densities": [', rows, "]"), "}"), "tweedie.json")
