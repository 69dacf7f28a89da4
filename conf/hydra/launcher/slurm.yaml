# Each job is a task of a Slurm array. Set hydra.launcher.partition and .account as your cluster requires.
defaults:
  - submitit_slurm
  - _self_

name: eegshift
submitit_folder: ${hydra.sweep.dir}/slurm/%j
cpus_per_task: 4
mem_gb: 16
timeout_min: 240
max_num_timeout: 10 # a job that runs out of time is queued again, and keeps its finished folds
array_parallelism: 64
