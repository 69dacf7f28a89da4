#!/usr/bin/env bash
# Installs the benchmark's peers into an environment of their own.
set -euo pipefail
venv=${1:-.venv-peers}
python3 -m venv "$venv"
"$venv/bin/pip" install --quiet --no-compile -c constraints.txt torch braindecode skada skorch
# braindecode imports torchaudio, whose compiled libraries need CUDA. EEGNet uses none of them.
if ! "$venv/bin/python" -c "import torchaudio" 2>/dev/null; then
    find "$venv" -path '*/torchaudio/lib/*.so' -exec mv {} {}.unused \;
fi
"$venv/bin/python" -c "import braindecode.models, skada.deep"
