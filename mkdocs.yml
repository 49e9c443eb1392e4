# `make docs` builds the manual into site/. It needs no network, and nor does reading it.
site_name: mdmsim
site_description: A simulator of direct-detection mode-division-multiplexed fibre links
strict: true
exclude_docs: |
  tools/*.py
  __pycache__/
validation:
  nav: {omitted_files: info}
  links: {anchors: warn, unrecognized_links: warn, absolute_links: warn}

nav:
  - Overview: index.md
  - Getting started:
      - getting-started.md
      - tutorial.md
  - Guides:
      - training.md
      - modes.md
      - reach.md
      - chips.md
      - own-chip.md
      - moving-fibre.md
      - whole-link.md
      - lab.md
      - plugins.md
      - sweeps.md
  - The model:
      - model.md
      - estimators.md
      - convergence.md
      - statistics.md
      - real-links.md
      - mesh.md
      - power.md
      - dispersion.md
      - tracking.md
      - calibration.md
  - Reference:
      - config.md
      - keys.md
      - outputs.md
      - store.md
      - api.md
      - files.md
      - glossary.md
      - performance.md
      - upgrading.md
      - architecture.md

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: teal
      toggle: {icon: material/weather-night, name: Dark pages}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: teal
      toggle: {icon: material/weather-sunny, name: Light pages}
extra:
  generator: false
  polyfills: [tools/iframe-worker.js]
extra_css: [tools/site.css]
hooks: [docs/tools/hooks.py]
plugins: [search, offline]
markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - pymdownx.highlight
  - pymdownx.superfences
