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
