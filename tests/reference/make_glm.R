# Writes glm.json: Rscript make_glm.R > glm.json. It needs the sandwich and MASS packages.
library(sandwich)
numbers <- function(x) paste0("[", paste(format(unname(x), digits = 15), collapse = ", "), "]")

case <- function(data, formula, family, weights = NULL, cluster) {
  d <- get(data)
  d[] <- lapply(d, function(x) if (is.factor(x)) as.character(x) else x)
  d$.w <- if (is.null(weights)) 1 else d[[weights]]
  exact <- glm.control(epsilon = 1e-14, maxit = 100)
  if (family == "nb") {
    m <- MASS::glm.nb(as.formula(formula), d, weights = .w, control = glm.control(1e-11, 100))
  } else {
    own <- if (family == "Gamma") Gamma("log") else family
    m <- glm(as.formula(formula), own, d, weights = .w, control = exact)
    for (again in 1:20) m <- glm(as.formula(formula), own, d, weights = .w, start = coef(m))
  }
  steps <- suppressWarnings(anova(m, test = if (grepl("quasi|Gamma", family)) "F" else "Chisq"))[-1, ]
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
    clustered = se(vcovCL(m, d[[cluster]])), theta = if (family == "nb") numbers(m$theta) else "null",
    anova_df = numbers(steps$Df), anova_deviance = numbers(steps$Deviance),
    anova_p = numbers(steps[[ncol(steps)]])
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
  case("quakes", "stations ~ poly(mag, 2) + depth", "quasipoisson", cluster = "mag"),
  case("mtcars", "mpg ~ wt + factor(cyl) + hp", "Gamma", cluster = "carb"),
  case("mtcars", "hp ~ 0 + wt + offset(log(disp))", "Gamma", "gear", "carb"),
  case("warpbreaks", "breaks ~ wool * tension", "nb", cluster = "breaks"),
  case("mtcars", "hp ~ wt + am + offset(log(disp))", "nb", "gear", "carb")
)
cat("[\n", paste(cases, collapse = ",\n"), "\n]\n", sep = "")
