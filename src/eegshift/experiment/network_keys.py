"""The top-level keys of the config that a network takes, and that its recipe holds under `method`."""

NETWORK_KEYS = (
    "encoder",
    "aligner",
    "head",
    "batch_size",
    "trainer",
    "optimizer",
    "scheduler",
    "callbacks",
    "augment",
)
