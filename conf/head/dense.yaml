_target_: eegshift.heads.Dense
hidden: 25
dropout: 0.25
