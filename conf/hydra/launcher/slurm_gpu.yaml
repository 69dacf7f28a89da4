defaults:
  - slurm
  - _self_

gpus_per_node: 1
