"""python train.py KEY=VALUE...: the same as `eegshift train`."""

import sys

from eegshift.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
