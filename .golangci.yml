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
    # The layers of docs/design.md. Go's rule about internal/ keeps the author's tools
    # to aclctl, and the modules keep the fleet and the brokers out of the rest.
    depguard:
      rules:
        # Files as people save them.
        files:
          list-mode: strict
          files: ["${base-path}/internal/files/**", "${base-path}/internal/limit/**", "!$test"]
          allow:
            - $gostd
            - golang.org/x/sys/unix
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
          files: ["${base-path}/compile/**", "!$test"]
          allow:
            - $gostd
            - github.com/cespare/xxhash/v2
            - github.com/topicacl/topicacl/internal/engine/
            - github.com/topicacl/topicacl/internal/limit
            - github.com/topicacl/topicacl/dsl
        # What a broker imports.
        decide:
          list-mode: strict
          files: ["${base-path}/decide/**", "!$test"]
          allow:
            - $gostd
            - github.com/puzpuzpuz/xsync/v3
            - github.com/topicacl/topicacl/internal/engine/
            - github.com/topicacl/topicacl/internal/files/usersfile
            - github.com/topicacl/topicacl/internal/limit
            - github.com/topicacl/topicacl/compile
            - github.com/topicacl/topicacl/dsl
        # The reference evaluator shares nothing with the engine but the parser.
        reference:
          list-mode: strict
          files: ["${base-path}/fuzz/**", "!$test"]
          allow:
            - $gostd
            - github.com/topicacl/topicacl/dsl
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
