"""Choose λ: grids, and rolling validation along them."""
