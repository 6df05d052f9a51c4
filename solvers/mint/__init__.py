"""MinT in closed form."""
