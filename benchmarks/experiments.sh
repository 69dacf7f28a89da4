#!/usr/bin/env bash
# The runs behind docs/results.md. Finished folds are skipped, so it can be stopped and started again.
# usage: benchmarks/experiments.sh IV2B_COPY MNE_DATA [SEED...]
set -euo pipefail
iv2b=$1 mne_data=$2
shift 2
python=${PYTHON:-.venv/bin/python} out=${OUT:-outputs/results}
networks=source_only,dann,msdan,wdan,dcjnn,mtdann
classical=tangent_ensemble,csp_lda,ea_csp_lda,ra_mdrm,tangent_lr

iv2b() {
    "$python" train.py -m data=files "data.path=$iv2b" "output_dir=$out/iv2b" report=false \
        "data.note=A reduced copy of BCI Competition IV 2b." protocol="${protocol:-loso_official}" "$@"
}
physionet() {
    "$python" train.py -m data=physionet "data.root=$mne_data" "output_dir=$out/physionet" report=false \
        "data.subjects=[$(seq -s, 1 60)]" "targets=[$(seq -s, 41 60)]" protocol="${protocol:-loso}" "$@"
}

for seed in "${@:-0}"; do
    for data in iv2b physionet; do
        $data method=$networks "seed=$seed"
        protocol=calibrated $data method=damsdaf "seed=$seed"
    done
    for data in iv2b physionet; do
        $data method=dann,mtdann aligner.adversarial.weight=0 "seed=$seed"
        $data method=msdan aligner.class_mmd.weight=0 "seed=$seed"
        $data method=wdan aligner.wasserstein.weight=0 "seed=$seed"
        $data method=dcjnn aligner.jdd.weight=0 aligner.mmd.weight=0 "seed=$seed"
    done
    protocol=calibrated iv2b method=damsdaf aligner.mmd.weight=0 "seed=$seed"
done

# These have no randomness, so one seed serves.
iv2b method=$classical,fbcsp,ca_coral,tca,jda,jgsa
physionet method=$classical
physionet method=$classical +preprocess.channels=motor
for data in iv2b physionet; do
    protocol=calibrated $data method=tangent_ensemble,tangent_lr
done
