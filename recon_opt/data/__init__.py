"""The one form in which every method gets its data: actuals and past forecasts, checked and matched."""
