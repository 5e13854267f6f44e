version: "2"

run:
  relative-path-mode: cfg

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errname
    - errorlint
    - gocritic
    - intrange
    - misspell
    - nilerr
    - nolintlint
    - revive
    - testifylint
    - thelper
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    # The layers of docs/design.md, from the bottom. A file must pass every rule that
    # names it.
    depguard:
      rules:
        # Files as people save them.
        files:
          list-mode: strict
          files: ["${base-path}/internal/files/**", "${base-path}/internal/limit/**", "!$test"]
          allow:
            - $gostd
            - golang.org/x/sys/unix
            - golang.org/x/text/
            - github.com/topicacl/topicacl/internal/files/
            - github.com/topicacl/topicacl/internal/limit
            - github.com/topicacl/topicacl/dsl
        # Text to syntax trees.
        dsl:
          list-mode: strict
          files: ["${base-path}/dsl/**", "!$test"]
          allow:
            - $gostd
            - github.com/topicacl/topicacl/internal/files/
            - github.com/topicacl/topicacl/internal/limit
            - github.com/topicacl/topicacl/internal/engine/topic
        # What a decision runs on.
        engine:
          list-mode: strict
          files: ["${base-path}/internal/engine/**", "!$test"]
          allow:
            - $gostd
            - github.com/topicacl/topicacl/internal/engine/
            - github.com/topicacl/topicacl/internal/limit
            - github.com/topicacl/topicacl/dsl
            - github.com/topicacl/topicacl/trie
        # The topic index knows no rules or users.
        trie:
          list-mode: strict
          files: ["${base-path}/trie/**", "${base-path}/internal/engine/trie/**", "!$test"]
          allow:
            - $gostd
            - github.com/topicacl/topicacl/internal/limit
            - github.com/topicacl/topicacl/internal/engine/arena
            - github.com/topicacl/topicacl/internal/engine/hash
            - github.com/topicacl/topicacl/internal/engine/radix
            - github.com/topicacl/topicacl/internal/engine/rank
            - github.com/topicacl/topicacl/internal/engine/topic
            - github.com/topicacl/topicacl/internal/engine/trie
        # Rules to a snapshot.
        compile:
          list-mode: strict
          files: ["${base-path}/internal/compile/**", "!$test"]
          allow:
            - $gostd
            - github.com/cespare/xxhash/v2
            - github.com/puzpuzpuz/xsync/v3
            - github.com/topicacl/topicacl/internal/engine/
            - github.com/topicacl/topicacl/internal/files/
            - github.com/topicacl/topicacl/internal/limit
            - github.com/topicacl/topicacl/dsl
            - github.com/topicacl/topicacl/trie
        # What a broker imports.
        decide:
          list-mode: strict
          files: ["${base-path}/decide/**", "!$test"]
          allow:
            - $gostd
            - github.com/cespare/xxhash/v2
            - github.com/puzpuzpuz/xsync/v3
            - github.com/topicacl/topicacl/internal/engine/
            - github.com/topicacl/topicacl/internal/files/
            - github.com/topicacl/topicacl/internal/limit
            - github.com/topicacl/topicacl/dsl
            - github.com/topicacl/topicacl/internal/lastword
            - github.com/topicacl/topicacl/internal/inside
            - github.com/topicacl/topicacl/trie
            - github.com/topicacl/topicacl/internal/compile
        # What any broker needs around the engine. A test in broker/mochi keeps that package and
        # fleet off the root's internal packages.
        gate:
          list-mode: strict
          files: ["${base-path}/gate/**", "${base-path}/internal/store/**", "!$test"]
          allow:
            - $gostd
            - github.com/puzpuzpuz/xsync/v3
            - github.com/topicacl/topicacl/internal/
            - github.com/topicacl/topicacl/dsl
            - github.com/topicacl/topicacl/decide
        # What the four public packages of the core leave to others.
        core:
          list-mode: lax
          files:
            - "${base-path}/dsl/**"
            - "${base-path}/trie/**"
            - "${base-path}/internal/compile/**"
            - "${base-path}/decide/**"
            - "!$test"
          deny:
            - {pkg: unsafe, desc: it belongs in internal/engine}
            - {pkg: github.com/topicacl/topicacl/internal/files/atomicfile, desc: it brings in golang.org/x/sys}
        # The reference evaluator shares nothing with the engine but the parser.
        reference:
          list-mode: strict
          files: ["${base-path}/fuzz/**", "!${base-path}/fuzz/policy.go", "!${base-path}/fuzz/draw.go", "!$test"]
          allow:
            - $gostd
            - github.com/topicacl/topicacl/dsl
        # The generators lie beside it, beneath the benchmarks.
        generators:
          list-mode: lax
          files: ["${base-path}/internal/gen/**", "!$test"]
          deny:
            - {pkg: github.com/topicacl/topicacl/bench, desc: it is a higher layer}
            - {pkg: github.com/topicacl/topicacl/internal/workload, desc: it is a higher layer}
        # The tools give values. Flags and printing are aclctl's.
        analysis:
          list-mode: lax
          files: ["${base-path}/internal/analysis/**", "!$test"]
          deny:
            - {pkg: github.com/spf13, desc: command lines belong in cmd/aclctl}
        # The plugin imports this package.
        program:
          list-mode: lax
          files: ["${base-path}/internal/program/*.go", "!$test"]
          deny:
            - {pkg: github.com/spf13, desc: command lines belong in a subpackage}
        # In the workspace, any module could import any other.
        above-root:
          list-mode: lax
          files: ["$all", "!${base-path}/fleet/**", "!${base-path}/broker/**"]
          deny:
            - {pkg: github.com/topicacl/topicacl/fleet, desc: it is a higher layer}
            - {pkg: github.com/topicacl/topicacl/broker, desc: it is a higher layer}
        # The brokers follow the fleet, which knows nothing of them.
        fleet:
          list-mode: lax
          files: ["${base-path}/fleet/**"]
          deny:
            - {pkg: github.com/topicacl/topicacl/broker, desc: it is a higher layer}
    errcheck:
      # Writes to a terminal or a buffer; commands check the final Flush.
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    misspell:
      ignore-rules:
        - mosquitto
    nolintlint:
      require-explanation: true
      require-specific: true
    testifylint:
      disable:
        - require-error

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
