# The settings of the site that `make site` builds, with Zensical.
site_name: Hydrovault
site_description: A lossless, time-indexed archive for underwater acoustics
site_dir: build/site

theme:
  font: false # The site asks nothing of another host.
  features: [content.code.copy, navigation.sections]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - pymdownx.superfences
  - tables
  - toc: { permalink: true }

validation:
  links: { anchors: warn, unrecognized_links: warn }
