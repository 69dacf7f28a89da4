"""Questions that are answered by more runs: ladders, controls and calibration curves."""
