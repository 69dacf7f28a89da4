"""From any source's recordings to trials: survey, plan, cut and join."""
