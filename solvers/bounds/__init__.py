"""The nearest coherent forecasts within bounds."""
