# The hooks go through the Makefile, so they use the same tools as CI.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff
        entry: make lint
        language: system
        types: [python]
        pass_filenames: false
      - id: types
        name: mypy
        entry: make types
        language: system
        types: [python]
        pass_filenames: false
