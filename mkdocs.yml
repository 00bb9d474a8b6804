site_name: satarc
site_description: Turn archives of raw satellite files into CF Zarr and NetCDF, with provenance, reproducibly.
site_dir: build/site
use_directory_urls: false  # So that the pages also open straight from the disk.

theme:
  name: material
  font: false  # Otherwise every page fetches web fonts.
  features: [content.code.copy, navigation.footer]

hooks: [docs/site_hooks.py]
exclude_docs: |
  /site_hooks.py
  /example-plugin/
  __pycache__/

# With --strict, each of these fails the build.
validation:
  absolute_links: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

# A page that is not listed joins the section named after its folder, or else "More".
nav:
  - Home: index.md
  - tutorial.md
  - Guides:
      - analysts.md
      - extract.md
      - operations.md
      - stations.md
      - schedules.md
      - storage.md
      - clusters.md
      - archives.md
      - report.md
  - Reference:
      - command-line.md
      - settings.md
      - python.md
      - api.md
      - products.md
      - output.md
      - performance.md
      - sizing.md
  - Formats: []
  - Variables: []
  - glossary.md
  - Development:
      - contributing.md
      - architecture.md
      - adding-a-format.md
