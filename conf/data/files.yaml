# Your own recordings. See docs/data.md, and try: eegshift inspect PATH
kind: files
path: null  # a folder of subjects, a BIDS tree, or one file
sfreq: null  # Hz, for files that do not state it
unit: null  # V, mV, uV or nV, for files that do not state it; null goes by amplitude
tmin: null  # an epoch's first sample in seconds from the cue, for arrays that do not state it
marker_column: null  # which column of a table holds the markers
stream: null  # which stream of an XDF file holds the EEG
task: null  # which task of a BIDS tree

subjects: null  # all; or a list of ids or numbers
sessions: null  # all; or a list, counted from 1
channels: null  # all EEG channels; or a list of names
window: null  # [start, end] in seconds from the cue; null leaves it to the method
events: null  # marker to class, such as {T1: left_hand, T2: right_hand}
note: null  # printed beside every figure from this data
