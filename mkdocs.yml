# `make docs` builds this. The pages and their order are those of the README's table.
site_name: jaxipm
use_directory_urls: false # So that the site also opens from a folder.
strict: true
hooks: [docs/_site/pages.py]
watch: [README.md, CHANGELOG.md, jaxipm]
theme:
  name: readthedocs
  highlightjs: false
extra_css: [docs/_site/style.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - toc: { permalink: "#" }
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
plugins:
  - search
  # It reads the source without importing it, so the site needs neither JAX nor PyTorch.
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/_site/doctests.py]
            docstring_options:
              returns_multiple_items: false
              warn_missing_types: false
              warn_unknown_params: false
            docstring_section_style: list
            filters: ["!^_", "^__call__$", "!^tree_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
