site_name: wrfm-skfem
site_description: The weak random feature method for scikit-fem problems
strict: true

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [docs/hooks/formulas.py]
exclude_docs: hooks/
extra_css: [formulas.css]

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial:
      - tutorial.md
      - coming-from.md
      - gallery.md
  - Tasks:
      - meshes.md
      - holding.md
      - systems.md
      - time.md
      - equations.md
      - nonlinear.md
      - eigenvalues.md
      - results.md
      - paraview.md
      - reference-solver.md
  - Explanation:
      - method.md
      - exact-features.md
      - accuracy.md
      - performance.md
      - other-methods.md
      - paper.md
      - architecture.md
  - Reference:
      - reference.md
      - saved-format.md
      - compatibility.md
      - development.md
