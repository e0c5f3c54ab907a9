# `make docs` builds this site. It loads nothing from the network.
site_name: Wolfepack
site_description: Decentralized constrained optimization with a certified answer
site_dir: build/site
use_directory_urls: false  # So that the links work in pages that are opened from disk.
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Getting started:
      - start/choosing.md
      - start/tutorial.md
  - Guides:
      - guides/solving.md
      - guides/models.md
      - guides/estimates.md
      - guides/allocation.md
      - guides/deploy.md
      - guides/privacy.md
      - guides/embedding.md
      - guides/watching.md
      - guides/faults.md
      - guides/research.md
  - Reference:
      - reference/python.md
      - reference/cli.md
      - reference/problem-file.md
      - reference/data.md
      - reference/sets.md
      - reference/output.md
      - reference/faults.md
      - reference/glossary.md
  - How it works:
      - internals/architecture.md
      - internals/methods.md
      - internals/paper.md
      - internals/performance.md
      - internals/security.md
      - internals/protocol.md
      - internals/extending.md

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, toc.follow]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            # A member is shown if it has a docstring, and no underscore before its name.
            filters: ["!^_"]
            inherited_members: [contains, curvature, hessian_block]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
