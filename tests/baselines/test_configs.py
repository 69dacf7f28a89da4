import pytest
import yaml

from eegshift import baselines
from tests.support import CONFIG_DIR

CONF = CONFIG_DIR / "method"
PRESETS = [path.stem for path in sorted(CONF.glob("*.yaml")) if "eegshift.baselines." in path.read_text()]
PRESETS.remove("dnn_jda")  # a network, whose parts have no defaults


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_builds_what_the_class_builds_by_default(name):
    options = yaml.safe_load((CONF / f"{name}.yaml").read_text())["method"]
    kind = getattr(baselines, options.pop("_target_").rpartition(".")[2])
    assert vars(kind(**options)) == vars(kind())
