version: "2"

run:
  build-tags: [interop]
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - copyloopvar
    - durationcheck
    - errorlint
    - misspell
    - nolintlint
    - revive
    - unconvert
  settings:
    errcheck:
      # Output for people: there is nowhere left to report its failure.
      exclude-functions: [fmt.Fprint, fmt.Fprintf, fmt.Fprintln]
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: error-return
        - name: errorf
        - name: exported
          arguments: [disableStutteringCheck]
        - name: indent-error-flow
        - name: package-comments
        - name: receiver-naming
  exclusions:
    rules:
      # Code that writes a file checks its Sync or Close itself.
      - linters: [errcheck]
        text: "[.]Close` is not checked"
      # Clearing up is best effort.
      - linters: [errcheck]
        source: '^\s*defer os[.]Remove(All)?[(]'
      # A test's server always ends with an error: that it was closed.
      - linters: [errcheck]
        path: _test[.]go$
        source: '^\s*go \S+[.]Serve(TCP|UDP)[(]'

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt]
