"""How long whole leave-one-subject-out studies take: python benchmarks/studies.py --physionet ROOT

Each runs as a command of its own on one core, from the files and with an empty cache. Times are CPU
seconds, imports included. Without --physionet, only the simulated studies run.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent


class Cost(NamedTuple):
    seconds: float
    peak_bytes: int
    data_bytes: int
    """Of the trials as the method is given them."""


def cost_of(*command: str | Path) -> Cost:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        settings = {"EEGSHIFT_CACHE": folder, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        process = subprocess.Popen(
            [sys.executable, *command], cwd=folder, env=os.environ | settings, stdout=output, stderr=output
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            output.seek(0)
            raise SystemExit(output.read())
        data = sum(path.stat().st_size for path in Path(folder).glob("datasets/trials/*/*.npy"))
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(usage.ru_utime + usage.ru_stime, peak, data)


def study(*keys: str) -> Cost:
    return cost_of("-m", "eegshift", "train", "workers=1", "device=cpu", "report=false", *keys)


def against_the_script(root: Path, n_people: int) -> None:
    script = cost_of(HERE.resolve() / "plain_study.py", root, str(n_people)).seconds
    print(f"\n| {n_people} PhysioNet people | CPU seconds | Times the script's |\n|---|---|---|")
    print(f"| benchmarks/plain_study.py | {script:.0f} | 1 |", flush=True)
    data = ["data=physionet", f"data.root={root}", f"data.subjects={list(range(1, n_people + 1))}"]
    for method in "tangent_lr", "tangent_ensemble":
        seconds = study(f"method={method}", *data).seconds
        print(f"| {method} | {seconds:.0f} | {seconds / script:.2f} |", flush=True)


def with_more_people(few: int, many: int) -> None:
    print("\n| tangent_ensemble, simulated people | CPU seconds | Times the first | Peak memory / data |")
    print("|---|---|---|---|")
    costs = []
    for n_people in few, many:
        costs.append(cost := study(f"data.n_subjects={n_people}"))
        memory = f"{cost.peak_bytes / 1e6:.0f} MB / {cost.data_bytes / 1e6:.0f} MB"
        figures = f"{cost.seconds:.0f} | {cost.seconds / costs[0].seconds:.1f}"
        print(f"| {n_people} | {figures} | {memory} = {cost.peak_bytes / cost.data_bytes:.1f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--physionet", type=Path, metavar="ROOT", help="data.root, with the files in it")
    parser.add_argument(
        "--people", type=int, default=60, help="the simulated study also runs on ten times this"
    )
    parser.add_argument("--no-simulated", action="store_true")
    arguments = parser.parse_args()
    if arguments.physionet:
        against_the_script(arguments.physionet.expanduser().resolve(), arguments.people)
    if not arguments.no_simulated:
        with_more_people(arguments.people, 10 * arguments.people)


if __name__ == "__main__":
    main()
