defaults:
  - _self_
  - data: simulated
  - data@source_data: null
  - protocol: loso
  - regime: transfer
  - preprocess: network
  - encoder: eegnet
  - aligner: none
  - head: dense
  - trainer: default
  - scheduler: default
  - callbacks: none
  - augment: none
  # Names, not files. A preset changes its own method's parts here, so that another method= keeps its own.
  - optional wdan_encoder: wdan
  - optional wdan_aligner: wasserstein
  - optional damsdaf_encoder: eegnet
  - method: tangent_ensemble
  - logger: none
  - sweep: null
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0
targets: null # score only these subjects
output_dir: null # a new folder under outputs/; an existing one is resumed
oracle: false # also report the best epoch by scored accuracy, as oracle_accuracy (methods that train one network)
controls: false # also score probes of the eyes, the visual cortex and the time before the cue
ladder: false # also train the rungs from no adaptation up to the whole method, and write ladder.csv
tuned_on: null # a search's best.yaml, set by --from; trials that the search saw may not be scored
claim: null # a paper's figure, set by experiment presets
paper: null # what a preset adds to its own method

data:
  quality: true # interpolate faulty electrodes, or leave out the trials that they touch

batch_size: 32 # source trials; as many target trials join them
optimizer:
  name: adam # or any of torch.optim, such as adamw or sgd; +optimizer.betas=... adds its arguments
  lr: 3.0e-3
  weight_decay: 0.0
  momentum: 0.9 # for those that have one
  anneal: false

device: auto # or cpu, cuda:N
threads: 1 # per fold
workers: null # folds at a time; by default as many as the cores allow
devices: null # the GPUs that a sweep's jobs share, e.g. [0,1]; by default all
jobs_per_device: 1
checkpoint_minutes: 3 # how often a training saves itself, to resume from
report: true # write report.html

hydra:
  run:
    dir: .
  sweep:
    dir: ${output_dir}
    subdir: . # jobs name their own folders
  sweeper:
    _target_: eegshift.cli.train.Sweeper
  output_subdir: null
  job:
    chdir: false
  help:
    app_name: eegshift train
    template: |
      usage: eegshift train [-m] KEY=VALUE...

      Trains a method on source subjects and tests it on each target subject in turn.
      With -m, it makes a run for each of several comma-separated values, as in -m seed=0,1,2.
      With --cfg job, it prints the settings and stops.

      Choose from these groups, e.g. method=msdan data=iva:
      $APP_CONFIG_GROUPS
      Then change any key, e.g. 'data.window=[0.5,3.5]':
      $CONFIG
