# What docs/replication.md runs and compares.
#
# A run is a paper's `keys` and then one of its `arms`. `budget` says in words how they fall short of the paper.
# An effect is the score `of` one arm minus that of another, `over`. `arm:view` scores an arm's stored folds in
# another way; scores.py has the views. `paper` is the paper's own effect, in points, where it gives one.
# `paper_weights` is the range of its sample weights within one source, for an effect that rests on them.
# `chosen_on_test` is such a difference too.

msdan:
  name: MSDAN
  metric: accuracy
  keys: >-
    experiment=msdan_iva data.sessions=[4,5] data.window=[0,4] protocol.n_sources=2 trainer.max_epochs=200
    preprocess.steps.resample={_target_:eegshift.preprocessing.Resample,sfreq:100}
  budget: 200 of the paper's 400 epochs, and 2 of each target's 8 single sources
  arms:
    full: ""
    no_loss: aligner=none oracle=false
    class_only: aligner=class_mmd oracle=false
  effects:
    - {name: Both losses over the network alone, of: full, over: no_loss, paper: 8.86}
    - {name: The class-wise loss over the network alone, of: class_only, over: no_loss, paper: 6.50}
    - {name: The time-wise loss added to the class-wise, of: full, over: class_only, paper: 2.36}
  chosen_on_test: {name: the best epoch in place of the last, of: "full:best_epoch", over: full}

mtdann:
  name: DANN and MTDANN
  metric: balanced_accuracy
  keys: >-
    experiment=mtdann_iva data.sessions=[4,5] protocol.n_sources=4 protocol.repeats=1 trainer.max_epochs=30
    preprocess.steps.resample={_target_:eegshift.preprocessing.Resample,sfreq:100}
  budget: 30 of the preset's 100 epochs, 1 of the paper's 10 splits, and 4 sources as on IVa
  arms:
    full: ""
    no_loss: aligner=none
    pooled: method=dann oracle=true
    pooled_no_loss: method=source_only
  effects:
    - {name: "One source: DANN over EEGNet", of: "full:single", over: "no_loss:single", paper: 11.66}
    - {name: "Pooled sources: DANN over EEGNet", of: pooled, over: pooled_no_loss, paper: 3.95}
    - {name: Iterative fusion over one source, of: full, over: "full:single", paper: 7.62}
    - {name: Iterative fusion over pooling, of: full, over: pooled, paper: 3.81}
    - {name: Iterative fusion over the average, of: full, over: "full:average", paper: 5.72}
    - {name: "The same, fusing the test trials' labels", of: "full:as_printed", over: "full:average", paper: 5.72}
    - {name: Iterative fusion over the vote, of: full, over: "full:vote", paper: 9.53}
  chosen_on_test: {name: "pooled DANN's best epoch in place of its last", of: "pooled:best_epoch", over: "pooled:last_epoch"}

dcjnn:
  name: DCJNN
  metric: accuracy
  keys: >-
    experiment=dcjnn_iv2a data.sessions=[4,5] data.window=[0.5,4] trainer.max_steps=120
    method.search=null preprocess.steps.resample.sfreq=64 oracle=true
  budget: 2 of the paper's 200 epochs, and both weights at 0.1 in place of its search
  arms:
    full: ""
    no_loss: aligner=none
    jdd: aligner=jdd aligner.jdd.weight=0.1
    mmd: aligner=mmd aligner.mmd.weight=0.1 aligner.mmd.schedule=constant
    eegnet: method=source_only
  effects:
    - {name: DCJNN over EEGNet, of: full, over: eegnet, paper: 0.7}
    - {name: Both losses over the network alone, of: full, over: no_loss}
    - {name: JDD over the network alone, of: jdd, over: no_loss}
    - {name: MMD over the network alone, of: mmd, over: no_loss}
  chosen_on_test: {name: the best epoch in place of the last, of: "full:best_epoch", over: full}

damsdaf:
  name: DAMSDAF
  metric: accuracy
  keys: >-
    experiment=damsdaf_iv2b encoder=eegnet preprocess=paper optimizer.name=adam optimizer.lr=0.003
    protocol.runs=1 protocol.n_sources=4 method.weight_image_size=32 trainer.max_steps=120
  budget: EEGNet in place of ResNet-50 and its 10,000 steps, 1 of the paper's 10 runs, and 4 of 8 sources
  arms:
    full: ""
    single: protocol=pairwise_calibrated
    no_weights: method.sample_weights=false
    all_sources: method.selection=all
    no_loss: aligner=none
  effects:
    - {name: Selected sources over one source, of: full, over: single, paper: 6.49}
    - {name: Selected sources over all sources, of: full, over: all_sources}
    - {name: Sample weights over none, of: full, over: no_weights, paper: 1.93, paper_weights: [0.0769, 0.5979]}
    - {name: MMD over none, of: full, over: no_loss}
    - {name: "All sources: fusion by accuracy over the average", of: all_sources, over: "all_sources:average", paper: 1.31}
  chosen_on_test: {name: the best number of sources in place of all, of: "all_sources:best_count", over: all_sources}

wdan:
  name: WDAN
  metric: accuracy
  keys: >-
    experiment=wdan_iv2b oracle=true trainer.max_epochs=20
    preprocess.steps.resample={_target_:eegshift.preprocessing.Resample,sfreq:100}
  budget: 20 of the preset's 50 epochs; the paper trains until convergence
  arms:
    full: ""
    no_loss: aligner=none
    discriminator: aligner=adversarial
    weight_1: aligner.wasserstein.weight=1
    eegnet: method=source_only
  effects:
    - {name: The critic over a discriminator, of: full, over: discriminator, paper: 2.68}
    - {name: "The same, with both at weight 1", of: weight_1, over: discriminator, paper: 2.68}
    - {name: WDAN over EEGNet, of: full, over: eegnet, paper: 2.69}
    - {name: The critic over the network alone, of: full, over: no_loss}
  chosen_on_test: {name: the best epoch in place of the last, of: "full:best_epoch", over: full}
