# How eegshift reads this study. Edit it, and give it to any command as data.layout=THIS_FILE.
# Look first at the lines marked CHECK. docs/layout.md explains every key.
version: 1
path: made-up

# For every file. A file's own line below can hold any of these keys too.
sfreq: 80  # Hz
unit: uV  # CHECK: a guess from the amplitude
marker_column: null  # the markers come from the variable y

# What each marker means: a class such as left_hand, null for a cue without a class, or ignore.
events:
  left_hand: left_hand  # 24 times
  right_hand: right_hand  # 24 times

# Each channel's kind: eeg, eog, emg, ecg or other. Those of the kind eeg are used, in this order.
channels:
  C3: eeg
  Cz: eeg
  C4: eeg

# Each file's role: recording, markers, part (of a recording) or skip. Files of one subject are one person.
# A recording can also have split, class, markers_file, rename: {OLD: NEW} and events: {MARKER: CLASS}.
files:
  a.npz: {role: recording, subject: a, session: 1}
  b.npz: {role: recording, subject: b, session: 1}
  c.npz: {role: recording, subject: c, session: 1}
