"""Spares Hydra the work that it would repeat for each of the thousands of configs that the tests compose.

It reads every YAML file and merges them all again each time, which takes most of a tenth of a second. Here
each step is cached under the content of its inputs, so the results are those of plain Hydra, and every caller
gets a copy of its own. The copies are made by pickling, which is seven times as fast as `deepcopy`.
"""

import pickle
from functools import cache
from pathlib import Path

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.core_plugins.importlib_resources_config_source import ImportlibResourcesConfigSource
from omegaconf import base, grammar_parser


def install(patch):
    """Put the caches in place through a `MonkeyPatch`."""
    for owner, name, key_of in (
        (FileConfigSource, "load_config", _file),
        (ImportlibResourcesConfigSource, "load_config", _packaged_file),
        (ConfigLoaderImpl, "_compose_config_from_defaults_list", _configs_to_merge),
    ):
        patch.setattr(owner, name, _cached(getattr(owner, name), key_of))
    patch.setattr(base, "parse", cache(grammar_parser.parse))  # of interpolations; the trees are only read


def _cached(method, key_of):
    results = {}

    def cached_method(*arguments, **keywords):
        key = key_of(*arguments, **keywords)
        if key not in results:
            results[key] = pickle.dumps(method(*arguments, **keywords))
        return pickle.loads(results[key])

    return cached_method


def _file(source, config_path):
    path = Path(source.path, source._normalize_file_name(config_path))
    return source.provider, source.path, config_path, path.is_file() and path.read_bytes()


def _packaged_file(source, config_path):
    """These are Hydra's own, and never change."""
    return source.provider, source.path, config_path


def _configs_to_merge(loader, defaults, repo):
    key = []
    for default in defaults:
        loaded = repo.load_config(default.config_path)
        key.append((default.config_path, default.package, default.primary, repr(loaded.config)))
    return tuple(key)
