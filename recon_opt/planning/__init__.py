"""From a fit's forecasts to a plan: bounds, overrides and whole units, and the reasons for each move."""
