# A page that no line names is listed under "More".
use_index_title: true
nav:
  - index.md
  - { glob: "tutorial*.md", ignore_no_matches: true }
  - Guides:
      - channels.md
      - protocols.md
      - { glob: "optimising.md", ignore_no_matches: true }
      - { glob: "{exact,bounds,optima}*.md", ignore_no_matches: true }
      - laboratory.md
      - scans.md
      - pictures.md
      - command.md
      - ecosystem.md
      - { glob: "{compat,qmetro,switching}*.md", ignore_no_matches: true }
  - Reference:
      - conventions.md
      - files.md
      - { glob: "{limits,performance}.md", ignore_no_matches: true }
      - API: api
  - Inside:
      - { glob: "{architecture,extending}.md", ignore_no_matches: true }
      - development.md
  - More:
      - { glob: "*", ignore_no_matches: true }
