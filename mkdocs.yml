site_name: pgmpy-ctbn
site_description: Continuous-time Bayesian networks for pgmpy
theme: readthedocs
extra_css: [style.css]
hooks: [tools/notebook_pages.py]
markdown_extensions: [tables, pymdownx.superfences]
nav:
  - Start: index.md
  - From pgmpy: from-pgmpy.md
  - Your data:
      - Reading: data.md
      - OMOP: omop.md
      - Measurements and point events: preprocessing.md
  - Learning:
      - A graph: learning.md
      - Adjustment: adjustment.md
      - Snapshots: snapshots.md
      - Whole records: records.md
      - Instants and neighbours: instants.md
      - How much data: theory.md
  - Using the result:
      - The report: report.md
      - Pictures: pictures.md
      - Effects: effects.md
      - Forecasts: forecasts.md
      - Models: models.md
      - Queries: queries.md
      - Command line: command-line.md
  - A short course:
      - notebooks/1_rates_and_jumps.md
      - notebooks/2_learning_by_the_lasso.md
      - notebooks/3_when_an_edge_is_not_a_cause.md
  - Examples:
      - notebooks/what_is_a_ctbn.md
      - notebooks/the_method.md
      - notebooks/multimorbidity.md
      - notebooks/gene_network.md
      - notebooks/alarms.md
      - notebooks/clinic_visits.md
      - notebooks/whole_record.md
      - notebooks/colon_trial.md
  - Reference:
      - Method: method.md
      - Accuracy: accuracy.md
      - Speed: speed.md
      - Limits: limits.md
      - Model format: model-format.md
      - Other packages: comparison.md
      - Contributing: contributing.md
      - API: api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
