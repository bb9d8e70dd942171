version: "2"
run:
  tests: true
  build-tags: [kernel, mutate, packaging]
linters:
  default: standard
  enable: [misspell, unconvert, wastedassign]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
