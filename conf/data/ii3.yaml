# BCI Competition II III: 1 subject, 3 bipolar channels, left and right hand. Placed by hand.
kind: ii3
root: null  # where the files are; null is MNE's data folder
download: null  # this set is never downloaded
unit: null  # the set states none; null goes by amplitude

subjects: null  # all; or a list of ids or numbers
sessions: null  # all; or a list, counted from 1
channels: null  # all EEG channels; or a list of names
window: null  # [start, end] in seconds from the cue; null leaves it to the method
events: null  # marker to class, such as {T1: left_hand, T2: right_hand}
note: null  # printed beside every figure from this data
