# Any motor-imagery dataset of MOABB's.
kind: moabb
name: null  # a class of moabb.datasets, such as BNCI2014_002
arguments: null  # of that class, such as {accept: true}
task: null  # imagined (the default), executed or both, for a set that has both
root: null  # where downloads are kept; null is MNE's data folder
download: null  # false refuses to download, and lists the files to fetch by hand

subjects: null  # all; or a list of ids or numbers
sessions: null  # all; or a list, counted from 1
channels: null  # all EEG channels; or a list of names
window: null  # [start, end] in seconds from the cue; null leaves it to the method
events: null  # marker to class, such as {T1: left_hand, T2: right_hand}
note: null  # printed beside every figure from this data
