"""The public datasets."""

from eegshift.datasets.public import berlin, graz, moabb_sets, physionet
from eegshift.datasets.public.download import announce_terms, fetch, fetching_by_hand, listing_missing
from eegshift.errors import EegshiftError
from eegshift.recordings.source import DataSource
from eegshift.recordings.spec import DataSpec

_SETS = {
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


def public_source(spec: DataSpec) -> DataSource:
    """The set's subjects, with their files on disk. A failure names every file that is missing."""
    with listing_missing() as missing:
        source = _SETS[spec.kind](spec)
    if not missing:
        return source
    try:
        if spec.download is False:
            raise EegshiftError("Files of this set are not on disk, and data.download=false.")
        announce_terms(source.name, source.terms, source.citation)
        for path, (url, sha256) in missing.items():
            fetch(url, path, sha256)
    except EegshiftError as error:
        if not moabb_sets.filled_from_mirror(source, spec):
            raise EegshiftError(f"{error}\n{fetching_by_hand(missing)}") from None
    return source
