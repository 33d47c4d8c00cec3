version: "2"

run:
  timeout: 15m
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - misspell
    - nolintlint
    - unconvert
    - wastedassign
  settings:
    errcheck:
      exclude-functions:
        # These append to a strings.Builder, and cannot fail.
        - (gorm.io/gorm/clause.Writer).WriteByte
        - (gorm.io/gorm/clause.Writer).WriteString
        - (gorm.io/gorm/clause.Builder).WriteByte
        - (gorm.io/gorm/clause.Builder).WriteString
        - (*gorm.io/gorm.Statement).WriteByte
        - (*gorm.io/gorm.Statement).WriteString
        # These record their argument and return it.
        - (*gorm.io/gorm.DB).AddError
        - (gorm.io/gorm/clause.Builder).AddError
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
