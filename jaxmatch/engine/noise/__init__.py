"""The likelihood: what the engine assumes of the difference between two aligned series.

`model` is the interface. `autoregression` is the density that the three built-in models share; `independent`, `cvar`
and `student` are their M-steps. `outliers` is the density of a row that belongs to no time.
"""
