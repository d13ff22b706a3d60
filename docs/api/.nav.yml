nav:
  - core.md
  - "*"
