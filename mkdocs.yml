# `make docs` builds this into site/. A new page needs a line in `nav`, and one in docs/index.md.
site_name: Plant Twin
site_description: A digital twin of process plants, seen through real instruments
use_directory_urls: false  # so that the site opens from a folder

theme:
  name: readthedocs
  highlightjs: false  # it would come from the network
  navigation_depth: 3
extra_css: [manual.css]

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /source/

hooks:
  - manual/links.py
  - manual/reference.py

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            extensions: [manual/examples.py]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/compare.md
      - tutorials/own-plant.md
      - tutorials/logger.md
      - tutorials/policy.md
  - How-to guides:
      - Your plant and controller:
          - extending.md
          - notebooks.md
          - linearise.md
      - Compare controllers:
          - benchmarking.md
          - tuning.md
          - stress.md
          - replay.md
      - Use your data:
          - records.md
          - calibration.md
          - identification.md
          - learnt.md
          - reconciliation.md
      - Train:
          - environments.md
          - policies.md
          - training.md
      - Go live:
          - serve.md
          - control-room.md
          - modbus.md
          - opcua.md
          - watch.md
  - Explanation:
      - The twin:
          - mismatch.md
          - integration.md
          - architecture.md
      - Controllers:
          - pid.md
          - mpc.md
          - nn-mpc.md
          - furnace-mpc.md
      - Estimators and models:
          - estimators.md
          - reconcile-process.md
          - state-space.md
          - neural.md
      - Industrial plants:
          - evaporator.md
          - station.md
          - bof.md
          - sublance.md
          - furnace.md
          - combustion.md
      - Classic plants:
          - quadruple-tank.md
          - ph.md
          - column.md
          - tclab.md
  - Reference:
      - reference/commands.md
      - reference/names.md
      - Python:
          - reference/twin.md
          - reference/modelling.md
          - reference/estimators.md
          - reference/plants.md
          - reference/reports.md
      - Files:
          - scenarios.md
          - reference/scenario-keys.md
          - runs.md
          - tables.md
          - loggers.md
      - Results and promises:
          - leaderboard.md
          - speed.md
          - compatibility.md
