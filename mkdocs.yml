site_name: monoopt
site_description: Proven global optima of monotonic problems
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
nav:
  - Start: index.md
  - tutorial.md
  - idea.md
  - gallery.md
  - How-to guides:
      - formulas.md
      - structures.md
      - engine.md
      - own-models.md
      - relay-networks.md
      - relay-extensions.md
      - data-files.md
      - sweeps.md
      - clusters.md
      - plots.md
      - plugins.md
  - Explanation:
      - guarantees.md
      - relay-problem.md
      - paper.md
      - benchmarks.md
  - Reference:
      - command-line.md
      - scenario-files.md
      - backends.md
      - api.md
  - changelog.md
  - contributing.md
  - internals.md
exclude_docs: scripts/
hooks: [docs/scripts/mathml.py]
extra_css: [style.css]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: []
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
          options:
            show_root_heading: true
            show_source: false
            members_order: source
            separate_signature: true
            show_signature_annotations: true
            docstring_section_style: list
            docstring_options:
              warn_unknown_params: false
