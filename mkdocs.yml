site_name: jaxsupport
site_description: Exact, batched, differentiable optimisation in pure JAX

theme:
  name: material
  font: false
  features:
    - content.code.copy
    - navigation.sections

nav:
  - Start:
      - index.md
      - choosing.md
      - questions.md
  - Tutorials:
      - battery.md
      - e-coli.md
      - nodal-prices.md
      - uncertain-demand.md
      - quantile-path.md
      - move-a-cloud.md
      - train-a-knapsack.md
  - Methods:
      - lp.md
      - integer.md
      - parametric.md
      - bilinear.md
      - transport.md
      - optimal-transport.md
  - Using it:
      - batching.md
      - scenarios.md
      - devices.md
      - gradients.md
      - learning.md
      - statuses.md
      - limits.md
  - With other tools:
      - scipy-and-cvxpy.md
      - pytorch.md
      - files-and-cli.md
      - plots.md
  - Reference:
      - benchmarks.md
      - api.md
      - architecture.md
      - test-data.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - tables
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
            heading_level: 3
            show_root_heading: true
            show_root_full_path: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
