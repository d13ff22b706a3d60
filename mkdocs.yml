site_name: qmetro-graph
site_description: Optimal quantum-metrology protocols and proven limits, for any protocol written as a graph
use_directory_urls: false  # so that site/index.html also works from the disk

theme:
  name: material
  font: false  # no fonts from the network
  features: [content.code.copy, navigation.footer, navigation.sections, toc.follow]

# Any link that leads nowhere fails the build.
validation:
  absolute_links: warn
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

# Formulas are written as on GitHub, and become MathML when the site is built.
hooks: [docs/mathml.py]
exclude_docs: |
  mathml.py
  __pycache__/

markdown_extensions:
  - admonition
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - name: math
          class: arithmatex
          format: !!python/object/apply:pymdownx.arithmatex.arithmatex_fenced_format {}
  - tables
  - toc:
      permalink: true

plugins:
  - search
  - awesome-nav  # the order of the pages is in docs/.nav.yml
  - mkdocstrings:
      handlers:
        python:
          paths: ["."]
          options:
            docstring_style: google
            inherited_members: true
            filters: ["!^_[^_]"]
            members_order: [__all__, source]
            separate_signature: true
            show_root_heading: true
            heading_level: 1
            show_source: false
            show_bases: false
