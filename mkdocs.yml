site_name: eegshift
site_dir: build/site
strict: true
use_directory_urls: false # so that the pages also open from disk
exclude_docs: tools/
hooks: [docs/tools/site_hooks.py]
watch: [README.md]

# With strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the system's fonts, so that a page asks no other host for anything
  features: [content.code.copy, navigation.footer, search.highlight]
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            allow_inspection: false # read the source, and import nothing
            filters: public
            extensions: [docs/tools/docstrings.py]
            docstring_section_style: list
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            # Our docstrings describe related arguments together, which the parser would warn of.
            docstring_options: {warnings: false}

nav:
  - Home: index.md
  - Tutorials: [comparing.md, extending.md, sitting.md]
  - adaptation.md
  - Experiments: [data.md, training.md, protocols.md, sweeps.md, reports.md, analyses.md]
  - Methods:
      - methods/dann.md
      - methods/dcjnn.md
      - methods/msdan.md
      - methods/wdan.md
      - methods/damsdaf.md
      - methods/default.md
      - methods/baselines.md
  - own-methods.md
  - decoders.md
  - Measurements: [results.md, replication.md, performance.md]
  - Reference: [keys.md, runs.md, changelog.md, architecture.md]
  - Python API: [api.md] # site_hooks.py adds a page for each module that it lists
