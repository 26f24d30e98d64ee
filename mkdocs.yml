site_name: nestglm
site_description: Survival of nests, clutches and broods
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Getting started: index.md
  - Which model?: choosing.md
  - Your data:
      - Which layout is mine?: data.md
      - Questions, and the saved reading: reading.md
      - Files and dates: files.md
      - Covariates from other tables: covariates.md
  - Models:
      - Formulas: formulas.md
      - Curves and families: models.md
      - Random intercepts: random.md
      - Missed young: detection.md
      - Causes of failure: causes.md
      - Eggs and mixed mortality: mixture.md
  - Results:
      - Success: success.md
      - Fits and predictions: fits.md
      - Selection: selection.md
      - Uncertainty: uncertainty.md
      - The posterior: posterior.md
      - Plots: plots.md
      - Reports and exports: reports.md
      - Classical estimators: classical.md
      - Planning a study: planning.md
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
  - Reference:
      - Coming from RMark or glm: from-rmark.md
      - The command: command.md
      - From R: r.md
      - The API: api.md
      - Data sets: datasets.md
      - Limits: limits.md
      - Adding a family: families.md
      - Architecture: architecture.md
  - Evidence:
      - Validation: validation.md
      - Calibration: calibration.md
      - Recovery: recovery.md
      - The classical studies: classical-studies.md
      - Performance: performance.md
