"""From any source's recordings to trials: survey, plan, repair, cut and join."""
