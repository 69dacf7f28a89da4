# A W&B run for each job. Kept offline if W&B is out of reach, if you are not logged in, or with WANDB_MODE=offline.
name: wandb
project: ${oc.env:WANDB_PROJECT,eegshift}
entity: null
group: null # by default WANDB_RUN_GROUP, or else the name of the sweep's folder
tags: [] # beside those of WANDB_TAGS
decoders: true # whether to upload each fold's decoder
