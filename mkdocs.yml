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

nav:
  - index.md
  - getting-started.md
  - Guides:
      - guides/archivists.md
      - guides/scientists.md
      - guides/portals.md
      - guides/time.md
      - guides/corrections.md
      - guides/preservation.md
      - guides/links.md
      - guides/getting-out.md
      - guides/levels.md
      - guides/pictures.md
      - guides/console.md
      - guides/access.md
      - guides/encryption.md
      - guides/deploy.md
      - guides/operations.md
  - Recorders and sonars:
      - instruments/soundtrap.md
      - instruments/amar.md
      - instruments/harp.md
      - instruments/audiomoth.md
      - instruments/iclisten-rtsys.md
      - instruments/audio-files.md
      - instruments/miniseed.md
      - instruments/sonar.md
      - instruments/kongsberg.md
      - instruments/simrad.md
      - instruments/gsf-xtf.md
      - instruments/reson.md
      - instruments/gzip.md
      - instruments/other-files.md
  - Reference:
      - reference/cli.md
      - reference/rest.md
      - reference/python.md
      - reference/stores.md
      - reference/codecs.md
      - reference/analyze.md
      - reference/savings.md
      - reference/performance.md
      - reference/recordings.md
      - reference/releases.md
  - Internals:
      - internals/architecture.md
      - internals/papers.md
      - internals/format.md
      - internals/format-audio.md
      - internals/format-flac.md
      - internals/format-miniseed.md
      - internals/format-gzip.md
      - internals/format-sonar.md
      - internals/format-sonar-learned.md
      - internals/format-sonar-learned.md
      - internals/format-papers.md
      - internals/format-levels.md
