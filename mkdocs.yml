site_name: recon-opt
site_description: Hierarchical forecast reconciliation as convex optimisation, with fast certified solvers
site_dir: build/site
use_directory_urls: false # so that the pages also open from disk
exclude_docs: tools/
not_in_nav: |
  examples/*
  licence.md
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - From a sales export to a plan: tutorials/sales.md
      - From an idea to a tested method: tutorials/new_method.md
      - The paper in one page: tutorials/paper.md
  - Your data:
      - command.md
      - tables.md
      - exports.md
      - hierarchies.md
      - saving.md
  - Methods:
      - choosing.md
      - auto.md
      - combining.md
      - safeguards.md
      - methods.md
      - sparse_g.md
      - terms.md
  - Planning:
      - bounds.md
      - overrides.md
      - explain.md
      - counts.md
      - intervals.md
      - time_scales.md
  - Evidence:
      - backtests.md
      - benchmark.md
      - significance.md
      - datasets.md
      - accuracy.md
      - studies.md
      - performance.md
  - Research:
      - own_method.md
      - prototype.md
      - forecast_statements.md
      - rounds.md
      - extending.md
      - verify.md
      - compare.md
      - solvers.md
  - Reference:
      - reference/index.md
      - reference/reconciler.md
      - reference/methods.md
      - reference/data.md
      - reference/evaluation.md
      - reference/covariance.md
      - reference/solvers.md
      - reference/proofs_check.md
      - reference/errors.md
      - reference/options.md
  - Project:
      - peers.md
      - architecture.md
      - development.md

theme:
  name: material
  font: false # nothing is fetched from another host
  features: [content.code.copy, navigation.sections, navigation.footer, navigation.top, search.highlight, toc.integrate]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra_css: [style.css]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # GitHub's anchors

hooks: [docs/tools/site_pages.py, docs/tools/site_formulas.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/layout]
          options:
            docstring_style: numpy
            extensions: [docs/tools/site_docstrings.py]
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_labels: false
            show_source: false
            show_symbol_type_heading: true
