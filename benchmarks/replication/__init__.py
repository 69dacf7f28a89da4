"""Each paper's own preset, protocol and main ablation, on the nearest data that we have."""
