#!/usr/bin/env bash
# The runs behind docs/results.md. Finished folds are skipped, so it can be stopped and started again.
# usage: [ONLY=iv2b|physionet] [PARTS=scores|ladders|grouped] benchmarks/experiments.sh IV2B_COPY MNE_DATA [SEED...]
# An IV2B_COPY of "public" downloads the full set in place of the reduced copy.
set -euo pipefail
iv2b=$1 mne_data=$2
shift 2
seeds=("${@:-0}")
python=${PYTHON:-.venv/bin/python} out=${OUT:-outputs/results}
networks=no_adaptation,source_only,dann,msdan,wdan,dcjnn,mtdann
classical=csp_lda,ea_csp_lda,ra_mdrm,tangent_lr

iv2b() {
    local data=(data=files "data.path=$iv2b" "data.note=A reduced copy of BCI Competition IV 2b.")
    if [ "$iv2b" = public ]; then data=(data=iv2b "data.root=$mne_data"); fi
    "$python" train.py -m "${data[@]}" "output_dir=$out/${folder:-iv2b}" report=false data.quality=false \
        protocol="${protocol:-loso_official}" "$@"
}
physionet() {
    "$python" train.py -m data=physionet "data.root=$mne_data" "output_dir=$out/${folder:-physionet}" report=false data.quality=false \
        "data.subjects=[$(seq -s, 1 60)]" "targets=[$(seq -s, 41 60)]" protocol="${protocol:-loso}" "$@"
}

scores() {
    # These have no randomness, so one seed serves.
    $data method=tangent_ensemble controls=true
    $data method=$classical
    protocol=calibrated $data method=tangent_ensemble,tangent_lr
    if [ "$data" = iv2b ]; then
        $data method=fbcsp,ca_coral,tca,jda,jgsa,arrls,mekt
    else
        $data method=tangent_ensemble,$classical +preprocess.channels=motor
        protocol=calibrated $data method=tangent_ensemble,tangent_lr +preprocess.channels=motor
    fi
    # The rivals' networks, with seed 0 alone.
    $data method=mcc,cdan,tsmnet
    $data method=mcc aligner.mcc.weight=0
    $data method=cdan aligner.cdan.weight=0
    for seed in "${seeds[@]}"; do
        $data method=$networks "seed=$seed"
        protocol=calibrated $data method=damsdaf "seed=$seed"
        $data method=dann,mtdann aligner.adversarial.weight=0 "seed=$seed"
        $data method=msdan aligner.class_mmd.weight=0 "seed=$seed"
        $data method=wdan aligner.wasserstein.weight=0 "seed=$seed"
        $data method=dcjnn aligner.jdd.weight=0 aligner.mmd.weight=0 "seed=$seed"
        if [ "$data" = iv2b ]; then protocol=calibrated $data method=damsdaf aligner.mmd.weight=0 "seed=$seed"; fi
    done
}

# One sweep's folder, so that the rows share each group's start. Aligners act only briefly here, so
# their controls are left to the loso table.
grouped() {
    if [ "$data" != physionet ]; then return; fi
    local folder=physionet_grouped protocol=grouped
    local each_seed
    each_seed=seed=$(IFS=,; echo "${seeds[*]}")
    physionet method=tangent_ensemble
    physionet method=tangent_ensemble +preprocess.channels=motor
    physionet method=$networks "$each_seed"
}

# usage: ladder FOLDER [KEY=VALUE...]
ladder() {
    local folder=ladders/$1
    shift
    $data method=dann,msdan,wdan ladder=true "$@"
    # Its steps cost several times as much.
    $data method=dcjnn trainer.max_steps=80 encoder.normalise=false ladder=true "$@"
    protocol=calibrated $data method=damsdaf ladder=true "$@"
}
ladders() {
    if [ "$data" = iv2b ]; then
        ladder iv2b
        ladder iv2b_one_source protocol.n_sources=1
        return
    fi
    local folder=ladders/physionet
    protocol=grouped physionet method=dann,msdan,wdan,dcjnn ladder=true
    protocol=calibrated physionet method=damsdaf trainer.max_steps=200 ladder=true
}

for data in ${ONLY:-iv2b physionet}; do
    for part in ${PARTS:-scores grouped ladders}; do
        $part
    done
done
