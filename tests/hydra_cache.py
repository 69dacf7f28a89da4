"""Spares Hydra the work that it would repeat for each of the thousands of configs that the tests compose.

It reads every YAML file and merges them all again each time, which takes most of a tenth of a second. Here
each step is cached under the content of its inputs, so the results are those of plain Hydra, and every caller
gets a copy of its own. The copies are made by pickling, which is seven times as fast as `deepcopy`.
"""

import pickle
from functools import cache, wraps
from pathlib import Path

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.core_plugins.importlib_resources_config_source import ImportlibResourcesConfigSource
from omegaconf import base, flag_override, grammar_parser


def install(patch):
    """Put the caches in place through a `MonkeyPatch`."""
    for source, key_of in ((FileConfigSource, _file), (ImportlibResourcesConfigSource, _packaged_file)):
        patch.setattr(source, "load_config", _cached(source.load_config, key_of))
    merge = _cached(ConfigLoaderImpl._compose_config_from_defaults_list, _configs_to_merge)
    patch.setattr(ConfigLoaderImpl, "_compose_config_from_defaults_list", _in_two_parts(merge))
    patch.setattr(base, "parse", cache(grammar_parser.parse))  # of interpolations; the trees are only read


def _cached(method, key_of):
    results = {}

    @wraps(method)
    def cached_method(*arguments, **keywords):
        key = key_of(*arguments, **keywords)
        if key not in results:
            results[key] = pickle.dumps(method(*arguments, **keywords))
        return pickle.loads(results[key])

    return cached_method


def _in_two_parts(merge):
    """Merge the `hydra` node apart from the rest. It is the larger part, and is nearly always the same."""

    @wraps(merge)
    def merge_in_two_parts(loader, defaults, repo):
        ours, hydras = [], []
        for default in defaults:
            is_hydras = default.package.partition(".")[0] == "hydra"
            if not is_hydras:
                ours.append(default)
            if is_hydras or "hydra" in repo.load_config(default.config_path).config:
                hydras.append(default)
        config = merge(loader, ours, repo)
        with flag_override(config, "no_deepcopy_set_nodes", True):
            config.hydra = merge(loader, hydras, repo).hydra
        return config

    return merge_in_two_parts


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
