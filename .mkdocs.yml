# The manual as a searchable site: mkdocs serve -f .mkdocs.yml
site_name: labmeas
site_description: Intercept point and intermodulation measurement with two signal generators
docs_dir: docs
site_dir: .site
use_directory_urls: false # so that the built pages also open from a disk
strict: true
exclude_docs: |
  *.py

validation:
  absolute_links: warn
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

theme:
  name: material
  font: false # lab computers are often offline
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            heading_level: 3
            separate_signature: true
            show_root_heading: true
            show_bases: false
            show_source: false

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - Recipes:
      - An amplifier over corners: recipes/amplifier.md
      - recipes/power-amplifier.md
      - recipes/mixer.md
      - A receiver, by IF: recipes/receiver-if.md
      - A receiver, by IQ: recipes/receiver-iq.md
      - A receiver, by audio: recipes/receiver-audio.md
      - recipes/lot.md
      - recipes/old-data.md
      - recipes/pytest-and-notebooks.md
  - The methods:
      - methods.md
      - checks.md
      - Power amplifiers: power-amplifiers.md
      - converters.md
      - receivers.md
      - glossary.md
  - The bench:
      - Wiring and calibrating: wiring.md
      - Safety: safety.md
      - instruments.md
      - Writing a profile: profiles.md
      - Instruments from Python: own-instruments.md
      - conditions.md
      - simulation.md
  - Reference:
      - Bench and procedure files: files.md
      - commands.md
      - results.md
      - flags.md
      - reports.md
      - analyze.md
      - calculations.md
      - lineups.md
      - python.md
      - api.md
  - The project:
      - accuracy.md
      - speed.md
      - changelog.md
      - Architecture: architecture.md
