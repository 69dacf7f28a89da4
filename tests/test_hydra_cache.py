import inspect

import hydra
import pytest
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.core_plugins.importlib_resources_config_source import ImportlibResourcesConfigSource
from omegaconf import OmegaConf

from eegshift.experiment.config import _compose

CACHED = [
    (FileConfigSource, "load_config"),
    (ImportlibResourcesConfigSource, "load_config"),
    (ConfigLoaderImpl, "_compose_config_from_defaults_list"),
]


@pytest.mark.parametrize(
    "keys", ["experiment=wdan_iv2b method=dann seed=3", "sweep=custom hydra/launcher=joblib logger=wandb"]
)
def test_the_cached_config_is_that_of_plain_hydra(keys, monkeypatch):
    def composed():
        return OmegaConf.to_container(_compose(keys.split(), with_hydra=True))

    _compose(keys.split()).batch_size = 1  # a caller's change must not reach the next
    cached = composed()
    for owner, name in CACHED:
        monkeypatch.setattr(owner, name, inspect.unwrap(getattr(owner, name)))
    assert cached == composed()


def test_an_edited_file_is_read_again(tmp_path):
    for value in (1, 2):
        (tmp_path / "config.yaml").write_text(f"value: {value}")
        with hydra.initialize_config_dir(str(tmp_path)):
            assert hydra.compose("config").value == value
