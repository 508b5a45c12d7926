"""fit_series: it writes the model that suits some series, and fits it."""
