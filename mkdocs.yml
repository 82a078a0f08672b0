site_name: desq
site_description: Quantiles with intervals that hold, for discrete-event simulation output
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions:
  - tables
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
            filters: ["!^_"]
            inherited_members: true
            heading_level: 3
            separate_signature: true
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
extra_css:
  - manual.css
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - glossary.md
  - Guides:
      - guides/how-long-do-they-wait.md
      - guides/can-i-trust-it.md
      - guides/how-many-staff.md
      - guides/what-does-my-log-say.md
      - guides/how-do-i-share-it.md
      - guides/can-i-use-more-machines.md
      - guides/how-powerful-is-my-test.md
      - guides/which-estimator.md
  - Reference:
      - reference/run.md
      - reference/metrics.md
      - reference/analyze.md
      - reference/study.md
      - reference/power.md
      - reference/outputs.md
      - reference/python.md
      - reference/plot.md
      - reference/iid.md
      - reference/processes.md
  - Measurements:
      - coverage.md
      - speed.md
  - Background:
      - background/default-monitor.md
      - background/days.md
      - background/studies.md
      - background/heidelberger-lewis.md
      - background/power.md
      - background/independent.md
  - contributing.md
