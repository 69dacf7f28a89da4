# Simulated motor imagery: needs no download.
kind: simulated
n_subjects: 6
n_sessions: 2
n_trials: 80  # per subject, over all sessions
n_channels: 8  # 1 to 118
n_classes: 2  # 2 to 4
sfreq: 128
shift: 1.0  # how much subjects differ: 0 not at all, 4 strongly
seed: 0

subjects: null  # all; or a list of ids or numbers
sessions: null  # all; or a list, counted from 1
channels: null  # all EEG channels; or a list of names
window: null  # [start, end] in seconds from the cue; null leaves it to the method
events: null  # marker to class, such as {T1: left_hand, T2: right_hand}
note: null  # printed beside every figure from this data
