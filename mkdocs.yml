# `mkdocs build --strict` writes the manual to site/. It needs no network, to build or to read.
site_name: rtoloop
use_directory_urls: false # So that site/index.html opens from the disk.
exclude_docs: |
  tools/*
  !tools/site.css

theme:
  name: readthedocs
  highlightjs: false # It would come from the network. Pygments colours the code instead.
  navigation_depth: 3
extra_css: [tools/site.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight: { noclasses: true, pygments_style: friendly }
  - pymdownx.superfences

hooks:
  - docs/tools/outside_links.py
  - docs/tools/python_reference.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/tools/plain_docstrings.py]
            docstring_style: null
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - Tutorial:
      - tutorial.md
  - How-to:
      - own-plant.md
      - linear-plants.md
      - black-boxes.md
      - identification.md
      - replay.md
      - own-layer.md
      - python.md
      - sweeps.md
      - tuning.md
      - soc-design.md
      - loss-maps.md
      - surrogates.md
      - surrogate-flowsheets.md
      - regulatory.md
      - gymnasium.md
      - opc-ua.md
  - Concepts:
      - concepts.md
      - results.md
      - choosing-an-rto.md
      - rto-cycle.md
      - modifier-adaptation.md
      - feedback.md
      - mpc.md
      - nonlinear-mpc.md
      - estimation.md
      - adp.md
      - plant-wide.md
      - architecture.md
  - Reference:
      - commands.md
      - experiment-files.md
      - Layer and plant options: reference.md
      - python-reference.md
      - plants.md
      - btx.md
      - strategies.md
      - tennessee-eastman.md
      - validation.md
      - performance.md
