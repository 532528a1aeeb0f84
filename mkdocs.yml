site_name: jaxswarm
theme: readthedocs
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            members_order: source
            docstring_options:
              warnings: false
nav:
  - index.md
  - solve.md
  - fit.md
  - pareto.md
  - minima.md
  - large.md
  - outside.md
  - pipelines.md
  - methods.md
  - own-method.md
  - studies.md
  - plots.md
  - papers.md
  - speed.md
  - gpus.md
  - migrating.md
  - architecture.md
  - default.md
  - bibliography.md
  - reference.md
