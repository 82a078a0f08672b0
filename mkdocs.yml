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
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - Guides:
      - guides/simpy.md
      - guides/replications.md
      - guides/files.md
      - guides/reports.md
      - guides/studies.md
      - guides/cluster.md
      - guides/power.md
      - guides/power-examples.md
      - guides/independent.md
  - Reference:
      - reference/monitors.md
      - reference/probes.md
      - reference/run.md
      - reference/analyze.md
      - reference/outputs.md
      - reference/study.md
      - reference/power.md
      - reference/quantile.md
      - reference/max-transform.md
      - reference/iid.md
      - reference/plot.md
      - reference/processes.md
  - Measurements:
      - coverage.md
      - speed.md
  - Background:
      - background/default-monitor.md
      - background/heidelberger-lewis.md
      - background/studies.md
      - background/power.md
      - background/independent.md
      - background/independent-papers.md
  - contributing.md
