"""From cells to values by series and period."""
