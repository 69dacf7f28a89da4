"""One person at a headset: cues and recording, a check of the sitting, and commands. See docs/sitting.md."""
