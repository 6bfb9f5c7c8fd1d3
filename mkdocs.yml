site_name: ris-cf-env
site_dir: out/site
strict: true
use_directory_urls: false
exclude_docs: "*.py\n__pycache__"
hooks: [docs/hooks.py]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

extra_css: [tables.css]

markdown_extensions:
  - tables
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: null
            extensions: [docs/hooks.py:ArgumentLists]
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: true  # a record's fields are described in its comments

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Glossary: glossary.md
  - Leaderboard: results.md
  - How to:
      - My agent does not learn: how-to/agent-does-not-learn.md
      - My own network: how-to/own-network.md
      - Learn from the oracle: how-to/imitation.md
      - Other RL libraries: how-to/other-libraries.md
      - My own optimiser: how-to/own-optimiser.md
      - My own objective, hardware or channels: how-to/own-system.md
      - My own site: how-to/own-site.md
      - Enter a result, and check one: how-to/enter-a-result.md
      - Figures and tables for a paper: how-to/paper.md
  - Manual:
      - The model: model.md
      - The envs: envs.md
      - Limited knowledge: knowledge.md
      - The optimisers: oracle.md
      - Comparing methods: benchmark.md
      - Learning: learning.md
      - Datasets: datasets.md
      - Your own files: own-data.md
  - Evidence:
      - Quality and speed: performance.md
      - The paper's study: study.md
  - Reference:
      - Names and formats: api.md
      - Docstrings: reference.md
      - Code map: code-map.md
