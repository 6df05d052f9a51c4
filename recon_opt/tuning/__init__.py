"""Choose parameters: grids, splits of the history, one validation loop and one search."""
