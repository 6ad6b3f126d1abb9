site_name: cointel_bt
site_description: Pairs trading in Backtrader, and whether a result is more than luck
copyright: GPL-3.0-or-later
# So that the built pages also open from disk.
use_directory_urls: false
exclude_docs: tools/
hooks: [docs/tools/hooks.py]
extra_css: [site.css]
watch: [cointel_bt]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  # Web fonts would be fetched from another host.
  font: false
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            # Backtrader's params are documented as arguments, and are in no signature.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            extensions: [docs/tools/docstrings.py]
            filters: ["!^_"]
            members_order: __all__
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Backtest:
      - data.md
      - testing-a-pair.md
      - report.md
      - strategies.md
      - portfolio.md
      - learned.md
      - accounts.md
  - Judge a result:
      - verdict.md
      - sweeps.md
      - studies.md
  - Trade:
      - paper-trading.md
      - brokers.md
  - Write code:
      - backtrader.md
      - own-policy.md
  - The paper:
      - mathematics.md
      - solvers.md
  - Reference:
      - commands.md
      - API:
          - research: api/research.md
          - strategies: api/strategies.md
          - policies: api/policies.md
          - feeds: api/feeds.md
          - trading: api/trading.md
          - paper: api/paper.md
          - model: api/model.md
          - solvers: api/solvers.md
          - engines: api/engines.md
          - errors: api/errors.md
      - files.md
      - trading-rules.md
      - price-formats.md
      - glossary.md
      - speed.md
      - architecture.md
