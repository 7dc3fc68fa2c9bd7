"""The filling method: a front from few evaluations, without derivatives or a bound."""
