"""Units of voltage, stated or inferred."""

from eegshift.errors import EegshiftError

MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}

_SPELLINGS = {"volt": "V", "millivolt": "mV", "microvolt": "uV", "nanovolt": "nV"} | {
    unit.lower(): unit for unit in MICROVOLTS
}


def parse_unit(text: object) -> str | None:
    """The key of `MICROVOLTS` that `text` spells, if any."""
    return _SPELLINGS.get(str(text).strip().casefold().replace("\u03bc", "u").removesuffix("s"))


def canonical_unit(text: object, where: str) -> str:
    if unit := parse_unit(text):
        return unit
    raise EegshiftError(f"{where}: the unit '{text}' is unknown. Use one of {', '.join(MICROVOLTS)}.")


def infer_unit(amplitude: float) -> str:
    """The unit in which a typical `amplitude` lies between 0.5 and 500 microvolts, as EEG does."""
    if amplitude < 5e-4:
        return "V"
    if amplitude < 0.5:
        return "mV"
    return "uV"


def is_plausible(amplitude: float, unit: str) -> bool:
    return 0.05 < amplitude * MICROVOLTS[unit] < 1e5
