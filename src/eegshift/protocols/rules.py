"""What sets the named protocols apart, and how reports put that in words."""

from dataclasses import dataclass

_SEES = {
    "all": "all trials, without labels",
    "test": "the test split, without labels",
    "holdout": "a random part of the trials without labels, and none of the test trials",
    "calibrated": "the train split and half the test split with labels, and the tested half without",
    "nothing": "nothing but the one trial being decoded",
    "past": "the trials up to the one being decoded, without labels",
    "last_session": "the earlier sessions with labels, and the tested last session without",
    "each_run": "the test run without labels, and the other runs with labels",
}

_VIEW_TITLES = {
    "all": "evaluation",
    "test": "evaluation on the test split",
    "holdout": "evaluation on held-out trials",
    "calibrated": "evaluation with labelled calibration trials",
    "nothing": "evaluation without target trials",
    "past": "online evaluation",
    "last_session": "cross-session evaluation",
    "each_run": "within-subject cross-validation",
}


@dataclass(frozen=True)
class Rules:
    sources: str
    """others, other_groups, own (the target's labelled trials) or dataset (`source_data`)."""
    view: str
    """How the target's trials are divided; a key of `_SEES`."""
    train_split_only: bool = False
    in_turn: bool = False
    """Whether each source has a fold to itself."""

    def sees(self, warm_up: int | None) -> str:
        if warm_up:
            return f"the first {warm_up} trials in training, and then {_SEES[self.view]}"
        return _SEES[self.view]

    def title(self, warm_up: int | None) -> str:
        if self.sources == "own":
            return _VIEW_TITLES[self.view]
        if self.sources == "other_groups":
            kind = "leave-one-group-out"
        elif self.in_turn and self.sources == "dataset":
            kind = "single-source cross-dataset"
        elif self.in_turn:
            kind = "single-source"
        elif self.sources == "dataset":
            kind = "cross-dataset"
        else:
            kind = "leave-one-subject-out"
        if warm_up:
            return f"{kind} {_VIEW_TITLES[self.view]} after {warm_up} unlabelled trials"
        return f"{kind} {_VIEW_TITLES[self.view]}"

    def learns_from(self, n_sources: int | None, n_groups: int) -> str:
        if self.sources == "own":
            return "the target's own labelled trials"
        if self.sources == "dataset":
            others = "subjects of the source dataset"
        elif self.sources == "other_groups":
            others = f"subjects outside its group (one of at most {n_groups})"
        else:
            others = "other subjects"
        who = f"all {others}"
        if n_sources:
            who = f"{n_sources} of the {others}, drawn at random"
        if self.in_turn:
            who += ", one at a time"
        if self.train_split_only:
            return f"the train split of {who}"
        return who


RULES = {
    "loso": Rules("others", "all"),
    "loso_official": Rules("others", "test", train_split_only=True),
    "loso_holdout": Rules("others", "holdout"),
    "grouped": Rules("other_groups", "all"),
    "pairwise": Rules("others", "all", in_turn=True),
    "pairwise_holdout": Rules("others", "holdout", in_turn=True),
    "calibrated": Rules("others", "calibrated", train_split_only=True),
    "pairwise_calibrated": Rules("others", "calibrated", train_split_only=True, in_turn=True),
    "unseen": Rules("others", "nothing"),
    "online": Rules("others", "past"),
    "cross_session": Rules("own", "last_session"),
    "within_subject": Rules("own", "each_run"),
    "cross_dataset": Rules("dataset", "all"),
    "cross_dataset_calibrated": Rules("dataset", "calibrated", train_split_only=True),
    "pairwise_cross_dataset_calibrated": Rules("dataset", "calibrated", train_split_only=True, in_turn=True),
}
