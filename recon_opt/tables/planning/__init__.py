"""A planner's own tables, whose rows each name a series and perhaps some periods: overrides and prices."""
