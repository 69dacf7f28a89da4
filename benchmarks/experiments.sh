#!/usr/bin/env bash
# The runs behind docs/results.md. Finished folds are skipped, so it can be stopped and started again.
# usage: benchmarks/experiments.sh IV2B_COPY MNE_DATA [SEED...]
set -euo pipefail
iv2b=$1 mne_data=$2
shift 2
python=${PYTHON:-.venv/bin/python} out=${OUT:-outputs/results}
networks=source_only,dann,mtdann,msdan,wdan,dcjnn
classical=tangent_ensemble,csp_lda,ea_csp_lda,fbcsp,ra_mdrm,tangent_lr,ca_coral,tca,jda,jgsa

on_iv2b() {
    "$python" train.py -m data=files "data.path=$iv2b" "output_dir=$out/iv2b" report=false \
        "data.note=A reduced copy of BCI Competition IV 2b." "$@"
}
on_physionet() {
    "$python" train.py -m data=physionet "data.root=$mne_data" "output_dir=$out/physionet" report=false \
        'data.subjects=[1,2,3,4,5,6,7,8,9,10]' "$@"
}

# These have no randomness, so one seed serves.
on_iv2b protocol=loso_official method=$classical
on_iv2b protocol=calibrated method=tangent_ensemble,tangent_lr
on_physionet method=$classical
on_physionet protocol=calibrated method=tangent_ensemble,tangent_lr

for seed in "${@:-0}"; do
    for recentre in null euclidean; do
        on_iv2b protocol=loso_official method=$networks preprocess.recentre=$recentre "seed=$seed"
        on_iv2b protocol=calibrated method=damsdaf preprocess.recentre=$recentre "seed=$seed"
        on_physionet method=$networks preprocess.recentre=$recentre "seed=$seed"
        on_physionet protocol=calibrated method=damsdaf preprocess.recentre=$recentre "seed=$seed"
    done
done
