# Writes mgcv.json: Rscript make_mgcv.R > mgcv.json. It needs the mgcv and MASS packages.
suppressMessages(library(mgcv))
numbers <- function(x) paste0("[", paste(format(unname(x), digits = 12), collapse = ", "), "]")

# With the same knots, bs = "cr" spans amreg's curve, so the unpenalised fits must be equal.
case <- function(package, data, y, curves, family, k) {
  d <- na.omit(getExportedValue(package, data)[c(y, curves)])
  knots <- lapply(d[curves], function(x) unname(quantile(unique(x), 0:k / k)))
  fit <- function(fx) {
    right <- paste0("s(", curves, ", bs = 'cr', k = ", k + 1, ", fx = ", fx, ")", collapse = " + ")
    gam(as.formula(paste(y, "~", right)), family, d, knots = knots, method = "REML",
        control = list(epsilon = 1e-12))
  }
  rows <- round(seq(1, nrow(d), length.out = 15))
  smooth <- predict(fit(FALSE), se.fit = TRUE)
  parts <- c(
    package = dQuote(package, FALSE), data = dQuote(data, FALSE), y = dQuote(y, FALSE),
    curves = paste0("[", toString(dQuote(curves, FALSE)), "]"), family = dQuote(family, FALSE),
    k = k, rows = numbers(rows - 1), unpenalised = numbers(predict(fit(TRUE))[rows]),
    fit = numbers(smooth$fit[rows]), se = numbers(smooth$se.fit[rows])
  )
  paste0(" {", paste0('"', names(parts), '": ', parts, collapse = ",\n  "), "}")
}

cases <- c(
  case("MASS", "mcycle", "accel", "times", "gaussian", 12),
  case("datasets", "airquality", "Ozone", c("Temp", "Wind"), "gaussian", 8),
  case("MASS", "Pima.te", "type", c("glu", "age"), "binomial", 4),
  case("datasets", "quakes", "stations", c("mag", "depth"), "quasipoisson", 8)
)
cat("[\n", paste(cases, collapse = ",\n"), "\n]\n", sep = "")
