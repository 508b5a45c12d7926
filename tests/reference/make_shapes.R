# Writes shapes.json: MASS::polr and glm with its other links. Run it from this folder.
library(MASS)
numbers <- function(x) paste0("[", paste(format(x, digits = 15), collapse = ", "), "]")
entry <- function(name, ...) {
  parts <- list(...)
  paste0('"', name, '": {', paste0('"', names(parts), '": ', sapply(parts, numbers), collapse = ", "), "}")
}
ordinal <- function(name, m, rows) {
  table <- coef(summary(m))
  entry(name, estimate = table[, 1], error = table[, 2], deviance = deviance(m),
        predicted = c(t(predict(m, rows, type = "probs"))))
}
linked <- function(name, m) {
  entry(name, estimate = coef(m), error = coef(summary(m))[, 2], deviance = deviance(m),
        null = m$null.deviance, predicted = fitted(m)[1:3])
}
exact <- glm.control(epsilon = 1e-14, maxit = 200)
cars <- transform(mtcars, carb = ordered(carb))
entries <- c(
  ordinal("housing", polr(Sat ~ Infl + Type + Cont, housing, Freq, Hess = TRUE,
                        control = list(reltol = 1e-15, maxit = 1000)), housing[c(1, 40), ]),
  ordinal("carb", polr(carb ~ wt + am + offset(vs / 2), cars, Hess = TRUE,
                        control = list(reltol = 1e-15, maxit = 1000)), transform(cars[1:2, ], vs = 0)),
  linked("probit", glm(case ~ spontaneous + induced + age, binomial("probit"), infert, control = exact)),
  linked("cloglog", glm(case ~ spontaneous + induced + age, binomial("cloglog"), infert, control = exact)),
  linked("trials", glm(cbind(Menarche, Total - Menarche) ~ Age, quasibinomial("cloglog"), menarche, control = exact)),
  linked("log", glm(mpg ~ wt + hp, gaussian("log"), mtcars, weights = gear, control = exact)),
  linked("inverse", glm(mpg ~ wt + hp, Gamma("inverse"), mtcars, control = exact)),
  linked("edge", glm(Volume ~ Girth + Height, Gamma("inverse"), trees, control = exact))
)
writeLines(c("{", paste(entries, collapse = ",\n"), "}"), "shapes.json")
