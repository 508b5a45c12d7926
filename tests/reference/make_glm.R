# Writes glm.json: Rscript make_glm.R > glm.json. It needs the sandwich package.
library(sandwich)
numbers <- function(x) paste0("[", paste(format(unname(x), digits = 15), collapse = ", "), "]")

case <- function(data, formula, family, weights = NULL, cluster) {
  d <- get(data)
  d[] <- lapply(d, function(x) if (is.factor(x)) as.character(x) else x)
  d$.w <- if (is.null(weights)) 1 else d[[weights]]
  exact <- glm.control(epsilon = 1e-14, maxit = 100)
  m <- glm(as.formula(formula), family, d, weights = .w, control = exact)
  m <- glm(as.formula(formula), family, d, weights = .w, control = exact, start = coef(m))
  if (family == "gaussian") m <- lm(as.formula(formula), d, weights = .w)
  se <- function(v) numbers(sqrt(diag(v)))
  parts <- c(
    data = dQuote(data, FALSE), formula = dQuote(formula, FALSE), family = dQuote(family, FALSE),
    weights = if (is.null(weights)) "null" else dQuote(weights, FALSE),
    cluster = dQuote(cluster, FALSE), params = numbers(coef(m)), classical = se(vcov(m)),
    p = numbers(coef(summary(m))[, 4]), deviance = numbers(c(deviance(m), m$null.deviance)),
    resid = numbers(head(resid(m))), hat = numbers(head(hatvalues(m))),
    HC1 = se(vcovHC(m, "HC1")), HC3 = se(vcovHC(m, "HC3")),
    HAC = se(NeweyWest(m)), HAC3 = se(NeweyWest(m, lag = 3, prewhite = FALSE)),
    clustered = se(vcovCL(m, d[[cluster]]))
  )
  paste0(" {", paste0('"', names(parts), '": ', parts, collapse = ",\n  "), "}")
}

cases <- c(
  case("mtcars", "mpg ~ wt + hp + factor(cyl)", "gaussian", cluster = "carb"),
  case("mtcars", "log(mpg) ~ wt + qsec", "gaussian", "gear", "carb"),
  case("mtcars", "am ~ wt + hp", "binomial", cluster = "carb"),
  case("infert", "case ~ spontaneous + induced + education", "binomial", cluster = "stratum"),
  case("infert", "case ~ 0 + spontaneous + offset(age / 50)", "binomial", cluster = "stratum"),
  case("infert", "case ~ induced + offset(log(parity))", "binomial", "parity", "stratum"),
  case("esoph", "cbind(ncases, ncontrols) ~ agegp + alcgp", "binomial", cluster = "tobgp"),
  case("warpbreaks", "breaks ~ wool * tension", "poisson", cluster = "breaks"),
  case("mtcars", "carb ~ wt + offset(log(hp))", "poisson", "gear", "cyl"),
  case("quakes", "stations ~ poly(mag, 2) + depth", "quasipoisson", cluster = "mag")
)
cat("[\n", paste(cases, collapse = ",\n"), "\n]\n", sep = "")
