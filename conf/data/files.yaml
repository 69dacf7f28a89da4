# Your own recordings. See docs/data.md, and try: eegshift inspect PATH
kind: files
path: null  # a folder of subjects, a BIDS tree, or one file
layout: null  # a file from `eegshift inspect --write` that replaces the guesses; see docs/data.md
pattern: null  # who is who, such as "{session}/{subject}_*.edf"; also {run}, {split} and {class}
rename: null  # from the files' names for columns, variables or channels, such as {pid: subject, 2: C3}
sfreq: null  # Hz, for files that do not state it
unit: null  # V, mV, uV or nV, for files that do not state it; null goes by amplitude
tmin: null  # an epoch's first sample in seconds from the cue, for arrays that do not state it
axes: null  # the order of an array's axes, such as [channels, times, trials]
marker_column: null  # which column or channel holds the markers; columns can be counted from 1
repeats_within: null  # seconds from a cue in which its marker, sent again, is no new trial; null detects it
trigger_mask: null  # the bits of a trigger line that carry markers, such as 255; null detects them
first_code: null  # 0 or 1: the code of the first name in an array file's classes; null detects it
stream: null  # which stream of an XDF file holds the EEG
task: null  # which task of a BIDS tree; else imagined (the default), executed or both, where the names show two

subjects: null  # all; or a list of ids or numbers
sessions: null  # all; or a list, counted from 1
channels: null  # all EEG channels; or a list of names
window: null  # [start, end] in seconds from the cue; null leaves it to the method
events: null  # marker to class, such as {T1: left_hand, T2: right_hand}
note: null  # printed beside every figure from this data
