"""The history, and base forecasts made from it."""
