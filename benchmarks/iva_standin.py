"""Simulated files with the layout and size of BCI Competition III IVa: 5 people, 118 channels, 280 trials.

Imagery weakens an 11 Hz rhythm, at C3 for the right hand and at Cz for the foot. Muscles disturb a temporal
electrode in some trials, and subject al has a dead electrode on the rim.
"""

import io
import zipfile
from pathlib import Path

import numpy as np
from scipy.io import savemat
from scipy.signal import lfilter

_NAMES = """
Fp1 AFp1 Fpz AFp2 Fp2 AF7 AF3 AF4 AF8 FAF5 FAF1 FAF2 FAF6 F7 F5 F3 F1 Fz F2 F4 F6 F8 FFC7 FFC5 FFC3 FFC1
FFC2 FFC4 FFC6 FFC8 FT9 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8 FT10 CFC7 CFC5 CFC3 CFC1 CFC2 CFC4 CFC6 CFC8
T7 C5 C3 C1 Cz C2 C4 C6 T8 CCP7 CCP5 CCP3 CCP1 CCP2 CCP4 CCP6 CCP8 TP9 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6
TP8 TP10 PCP7 PCP5 PCP3 PCP1 PCP2 PCP4 PCP6 PCP8 P9 P7 P5 P3 P1 Pz P2 P4 P6 P8 P10 PPO7 PPO5 PPO1 PPO2
PPO6 PPO8 PO7 PO3 PO1 POz PO2 PO4 PO8 OPO1 OPO2 O1 Oz O2 OI1 OI2 I1 I2
"""
CHANNELS = _NAMES.split()
N_TRIALS, N_LABELLED = 280, 168


def recording(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Microvolts (channels, samples) at 100 Hz, the cues' samples, and their classes (1 hand, 2 foot)."""
    cues = 300 + np.cumsum(rng.integers(525, 575, N_TRIALS))
    classes = rng.permutation(np.arange(N_TRIALS) % 2 + 1)
    n_samples = cues[-1] + 800
    background = lfilter([1], [1, -0.9], rng.standard_normal((30, n_samples)))
    signal = rng.standard_normal((118, 30)) @ background + 1.5 * rng.standard_normal((118, n_samples))
    for code, channel in ((1, "C3"), (2, "Cz")):
        strength = np.full(n_samples, 3.0)
        for cue in cues[classes == code]:
            strength[cue : cue + 350] = 1.5
        phase = 2 * np.pi * 11 * np.arange(n_samples) / 100 + rng.normal(0, 0.1, n_samples).cumsum()
        signal[CHANNELS.index(channel)] += strength * np.sin(phase)
    for cue in cues[rng.random(N_TRIALS) < 0.3]:
        muscle = CHANNELS.index(rng.choice(["T7", "T8", "FT9", "FT10"]))
        signal[muscle, cue + 50 : cue + 300] += 40 * rng.standard_normal(250)
    return signal, cues, classes


def write(root: Path) -> None:
    folder = root / "bci-iii-iva"
    folder.mkdir(parents=True, exist_ok=True)
    for seed, person in enumerate(("aa", "al", "av", "aw", "ay")):
        rng = np.random.default_rng(seed)
        signal, cues, classes = recording(rng)
        if person == "al":
            signal[CHANNELS.index("I2")] = 0
        shown = np.where(np.arange(N_TRIALS) < N_LABELLED, classes, np.nan)
        markers = {
            "pos": cues[None] + 1,
            "y": shown[None],
            "className": np.array([["right", "foot"]], object),
        }
        info = {
            "fs": 100,
            "clab": np.array([CHANNELS], object),
            "xpos": rng.random((118, 1)),
            "ypos": rng.random((118, 1)),
        }
        stored = io.BytesIO()
        savemat(stored, {"cnt": np.rint(10 * signal.T).astype("i2"), "mrk": markers, "nfo": info})
        with zipfile.ZipFile(folder / f"data_set_IVa_{person}_mat.zip", "w") as archive:
            archive.writestr(f"100Hz/data_set_IVa_{person}.mat", stored.getvalue())
        hidden = np.arange(N_LABELLED, N_TRIALS) + 1
        savemat(folder / f"true_labels_{person}.mat", {"true_y": classes[None], "test_idx": hidden[None]})
