"""Choose parameters: grids, one splitter of the history, and one validation loop."""
