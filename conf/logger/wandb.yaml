# A W&B run for each job. Kept offline if you are not logged in, or with WANDB_MODE=offline.
name: wandb
project: eegshift
entity: null
group: null # by default the name of the sweep's folder
tags: []
