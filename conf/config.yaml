defaults:
  - _self_
  - data: simulated
  - data@source_data: null # source_data=NAME
  - source_data: null # source_data=[NAME,...]
  - protocol: loso
  - encoder: eegnet
  - aligner: none
  - head: dense
  - preprocess: network
  - trainer: default
  - scheduler: default
  - callbacks: none
  - augment: none
  # Each of these changes what stands above it: a regime the parts, and an experiment all the rest.
  - regime: transfer
  - method: tangent_ensemble
  - optional regime@_global_: ${regime}/method/${method}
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

data:
  quality: true # interpolate faulty electrodes, and learn nothing from a trial that stays faulty

protocol:
  pooled_weight: auto # the share of source_data's people who join the study's own; auto chooses on those

# Down to `device`, the keys are for networks. Any other method drops them.
method:
  subject_norm: auto # batch norm by person; auto is on where the protocol shows the target
  electrode_start: true # spatial filters start on single electrodes
batch_size: 32 # source trials; as many target trials join them
optimizer:
  name: adam # or any of torch.optim, such as adamw or sgd; +optimizer.betas=... adds its arguments
  lr: 3.0e-3
  weight_decay: 0.0
  momentum: 0.9 # for those that have one
  anneal: false # true lowers the rate by callbacks.annealed, in place of a scheduler
callbacks: # each of these two is dropped where nothing uses it
  progressive: # an aligner with schedule=progressive has its weight times 2 / (1 + exp(-gamma p)) - 1
    _target_: eegshift.callbacks.ProgressiveWeights
    gamma: 10.0
  annealed: # under optimizer.anneal, the rate is divided by (1 + eta p)^alpha
    _target_: eegshift.callbacks.AnnealedRate
    eta: 10.0
    alpha: 0.75

device: auto # or cpu, cuda:N
threads: 1 # per fold
workers: null # folds at a time; by default as many as the cores and the GPUs' memory allow
devices: null # the GPUs to use, e.g. [0,1]; by default all
jobs_per_device: null # folds at a time on each GPU; by default as its free memory allows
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
      With --cfg job, it prints the settings that would run, and stops.

      Choose from these groups, e.g. method=msdan data=iva:
      $APP_CONFIG_GROUPS
      Then change any key, e.g. 'data.window=[0.5,3.5]':
      $CONFIG
