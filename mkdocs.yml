# `make docs` builds the site into site/. Any warning fails the build.
site_name: wfstlm
site_description: WFST decoding and lattice rescoring with distilled language models
strict: true
use_directory_urls: false  # The pages also open from disk.

# The hook makes index.md from README.md, and api.md from the package's public names.
hooks: [docs/site_pages.py]
exclude_docs: |
  *.py
  __pycache__/
watch: [README.md, wfstlm]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The default fonts come from another host.
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true

nav:
  - Home: index.md
  - Tutorials:
      - A CTC model: journeys/ctc.md
      - Whisper: journeys/whisper.md
      - Hotwords and the report: journeys/hotwords.md
      - A Kaldi system: journeys/kaldi.md
      - N-best lists: journeys/nbest.md
  - Using it:
      - Building a graph: build.md
      - text.md
      - data-sets.md
      - compiling.md
      - cluster.md
  - First pass:
      - decoding.md
      - whisper.md
      - tokens.md
      - audio.md
      - hmm.md
  - Second pass:
      - lattices.md
      - second-pass.md
      - rescoring.md
      - scoring.md
  - Language models:
      - language-models.md
      - hugging-face.md
      - memoizer-and-cache.md
      - lsa.md
      - biasing.md
      - Relevance models: relevance.md
  - Reference:
      - commands.md
      - python.md
      - api.md
      - formats.md
      - glossary.md
      - results.md
      - data.md
  - The project:
      - architecture.md
      - repository/CONTRIBUTING.md
      - repository/CHANGELOG.md
