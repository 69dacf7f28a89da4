"""The public datasets."""

from eegshift.datasets.public import berlin, graz, moabb_sets, physionet

PUBLIC_SETS = {
    "iva": berlin.iva,
    "iv1": berlin.iv1,
    "iiib": graz.iiib,
    "ii3": graz.ii3,
    "iv2a": moabb_sets.iv2a,
    "iv2b": moabb_sets.iv2b,
    "cho2017": moabb_sets.cho2017,
    "physionet": physionet.physionet,
    "moabb": moabb_sets.by_name,
}
