site_name: nestglm
site_description: Survival of nests, clutches and broods
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
extra_css: [tables.css]
exclude_docs: |
  *.py
  __pycache__/
  generated/
markdown_extensions:
  - pymdownx.snippets:
      base_path: [docs]
      check_paths: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            inherited_members: true
            show_root_heading: true
            show_source: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start here: index.md
  - From a spreadsheet to a paper: vignettes/first_analysis.md
  - Your data: [data.md, reading.md, files.md, covariates.md]
  - Models: [models.md, formulas.md, random.md, smooths.md, detection.md, causes.md, mixture.md]
  - Results:
      [success.md, fits.md, selection.md, uncertainty.md, posterior.md, plots.md, reports.md, classical.md, planning.md]
  - Other ways in: [r.md, app.md, command.md, from-rmark.md]
  - Vignettes:
      - vignettes/index.md
      - vignettes/killdeer_and_mallards.md
      - vignettes/redstarts.md
      - vignettes/redstarts_in_stages.md
      - vignettes/elepaio.md
      - vignettes/lapwings.md
      - vignettes/everglades.md
      - vignettes/cranes.md
      - vignettes/plover_broods.md
      - vignettes/eggs_to_fledging.md
      - vignettes/goslings.md
      - vignettes/classical_papers.md
  - Reference: [glossary.md, Keywords and flags: reference.md, The API: api.md, datasets.md, upgrading.md]
  - Evidence: [evidence.md, performance.md]
  - For contributors: [architecture.md, families.md]
