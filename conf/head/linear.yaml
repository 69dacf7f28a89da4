_target_: eegshift.heads.Linear
