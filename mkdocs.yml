site_name: Sweepwatch
site_dir: build/manual
use_directory_urls: false  # so that the pages also open from a folder
strict: true
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from a CDN
  navigation_depth: 2
extra_css: [style.css]
hooks: [docs/mathml.py]
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - sane_lists
  - toc: { permalink: true }
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences

nav:
  - index.md
  - tutorial.md
  - Set up a site:
      - how-to/commissioning.md
      - how-to/safety.md
      - how-to/site-file.md
      - how-to/drives.md
      - how-to/streams.md
      - how-to/listen-only.md
      - how-to/outputs.md
      - how-to/deployment.md
      - how-to/emulator.md
  - Run a site:
      - how-to/dashboard.md
      - how-to/alerts.md
      - how-to/runbook.md
      - how-to/listening.md
      - how-to/traffic-light.md
      - how-to/pressure-and-cement.md
      - how-to/imaging.md
      - how-to/site-changes.md
      - how-to/reprocessing.md
      - how-to/storage.md
      - how-to/performance.md
      - how-to/upgrading.md
  - Methods:
      - methods/time-shifts.md
      - methods/cross-equalisation.md
      - methods/shear.md
      - methods/change-detection.md
      - methods/source-health.md
      - methods/comb.md
      - methods/casing.md
      - methods/events.md
      - methods/location.md
      - methods/vsp.md
      - methods/migration.md
      - methods/surface-line.md
      - methods/tomography.md
      - methods/anisotropy.md
      - methods/planning.md
      - methods/modelling.md
      - methods/sweep-design.md
      - validation.md
  - Reference:
      - reference/commands.md
      - reference/results.md
      - reference/site-file.md
      - reference/api.md
      - reference/measurements.md
      - reference/interfaces.md
      - reference/formats.md
      - reference/other-formats.md
      - reference/tables.md
      - reference/geometry.md
      - reference/faults.md
      - glossary.md
  - Development:
      - architecture.md
      - contributing.md
