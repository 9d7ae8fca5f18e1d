version: "2"

run:
  build-tags: [compat, interop]
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - misspell
    - nolintlint
    - revive
    - unconvert
  settings:
    # The direction of imports in docs/architecture.md. The compiler holds the rest,
    # since nothing can import a command, a test or another folder's internal.
    depguard:
      rules:
        basics:
          files: ["${base-path}/internal/keylock/**", "${base-path}/internal/parallel/**", "${base-path}/internal/pktinfo/**", "${base-path}/xdr/**", "!$test"]
          list-mode: lax
          deny: [{pkg: github.com/spritely-nfs/spritely, desc: the lowest layer imports nothing of ours}]
        rpc:
          files: ["${base-path}/sunrpc/**", "!$test"]
          list-mode: lax
          deny: [{pkg: github.com/spritely-nfs/spritely, desc: imports point down}]
          allow:
            - github.com/spritely-nfs/spritely/xdr
            - github.com/spritely-nfs/spritely/internal/pktinfo
        protocols:
          files: ["${base-path}/portmap/**", "${base-path}/mount/**", "${base-path}/nfsv2/**", "${base-path}/nfsv3/**", "${base-path}/snfs/**", "${base-path}/nqnfs/**", "!$test"]
          list-mode: lax
          deny: [{pkg: github.com/spritely-nfs/spritely, desc: imports point down}]
          allow:
            - github.com/spritely-nfs/spritely/xdr
            - github.com/spritely-nfs/spritely/sunrpc
            - github.com/spritely-nfs/spritely/nfsv2
            - github.com/spritely-nfs/spritely/nfsv3
        storage:
          files: ["${base-path}/vfs/**", "!$test"]
          list-mode: lax
          deny: [{pkg: github.com/spritely-nfs/spritely, desc: storage knows no wire type}]
          allow:
            - github.com/spritely-nfs/spritely/xdr
            - github.com/spritely-nfs/spritely/vfs
            - github.com/spritely-nfs/spritely/internal/keylock
            - github.com/spritely-nfs/spritely/internal/parallel
        shared:
          files: ["${base-path}/internal/**", "!$test"]
          list-mode: lax
          deny:
            - {pkg: github.com/spritely-nfs/spritely/server, desc: shared parts import no product}
            - {pkg: github.com/spritely-nfs/spritely/client, desc: shared parts import no product}
            - {pkg: github.com/spritely-nfs/spritely/capture, desc: shared parts import no product}
            - {pkg: github.com/spritely-nfs/spritely/conformance, desc: shared parts import no product}
        server:
          files: ["${base-path}/server/**", "!$test"]
          list-mode: lax
          deny:
            - {pkg: github.com/spritely-nfs/spritely/client, desc: products stand side by side}
            - {pkg: github.com/spritely-nfs/spritely/capture, desc: products stand side by side}
            - {pkg: github.com/spritely-nfs/spritely/conformance, desc: products stand side by side}
        client:
          files: ["${base-path}/client/**", "!$test"]
          list-mode: lax
          deny:
            - {pkg: github.com/spritely-nfs/spritely/server, desc: products stand side by side}
            - {pkg: github.com/spritely-nfs/spritely/capture, desc: products stand side by side}
            - {pkg: github.com/spritely-nfs/spritely/conformance, desc: products stand side by side}
        capture:
          files: ["${base-path}/capture/**", "!$test"]
          list-mode: lax
          deny:
            - {pkg: github.com/spritely-nfs/spritely/server, desc: products stand side by side}
            - {pkg: github.com/spritely-nfs/spritely/client, desc: products stand side by side}
            - {pkg: github.com/spritely-nfs/spritely/conformance, desc: products stand side by side}
        conformance:
          files: ["${base-path}/conformance/**", "!$test"]
          list-mode: lax
          deny:
            - {pkg: github.com/spritely-nfs/spritely/server, desc: products stand side by side}
            - {pkg: github.com/spritely-nfs/spritely/client, desc: products stand side by side}
            - {pkg: github.com/spritely-nfs/spritely/capture, desc: products stand side by side}
        testkit:
          files: ["$all", "!$test", "!${base-path}/internal/testkit/**", "!${base-path}/cmd/spritely/internal/bench/**"]
          list-mode: lax
          deny:
            - {pkg: github.com/spritely-nfs/spritely/internal/testkit, desc: it is for tests and benchmarks}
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
