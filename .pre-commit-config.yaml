# The quick part of `make lint`, with the tools that it installs. See CONTRIBUTING.md.
repos:
  - repo: local
    hooks:
      - id: ruff
        name: ruff
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types: [python]
      - id: biome
        name: Biome
        entry: node_modules/.bin/biome check --write --error-on-warnings --no-errors-on-unmatched
        language: system
        files: ^basestation/web/.*\.(js|ts|css)$
      - id: lint
        name: make lint
        entry: make lint
        language: system
        pass_filenames: false
        always_run: true
        stages: [pre-push]
default_stages: [pre-commit]
default_install_hook_types: [pre-commit, pre-push]
