#!/bin/sh
# Runs every fuzz target in turn, each for DURATION (30s, 5m, or 1000x for a
# count). Further arguments go to go test, as in: scripts/fuzz.sh 5m -parallel 1
set -eu

if [ $# -lt 1 ]; then
	echo "usage: $0 DURATION [go test flags]" >&2
	exit 2
fi
duration=$1
shift
cd "$(dirname "$0")/.."

# go test -fuzz passes when nothing matches, so the targets are named here and a
# renamed or deleted one fails. Any that is not named is run as well.
required="
	fuzz:FuzzParse fuzz:FuzzNotebook fuzz:FuzzUsersFile fuzz:FuzzPrint
	fuzz:FuzzDecide fuzz:FuzzCoverage fuzz:FuzzChanges fuzz:FuzzDelivery fuzz:FuzzSites fuzz:FuzzRawRequest fuzz:FuzzPolicy internal/analysis/prove:FuzzProve trie:FuzzMatcher
	dsl:FuzzFormat internal/files/strictjson:FuzzReader cmd/aclctl/internal/mosquittoacl:FuzzImport
	cmd/aclctl/internal/emqxacl:FuzzImport internal/analysis/casefile:FuzzFormat internal/analysis/casefile:FuzzParse cmd/aclctl/internal/coreflux:FuzzImport"

# The listing has each package's targets, then a line "ok <package> <time>".
listing=$(go test -list '^Fuzz' ./...) || { echo "$listing" >&2; exit 1; }
found=$(echo "$listing" | awk -v module="$(GOWORK=off go list -m)/" '
	/^Fuzz/    { names[++n] = $1 }
	$1 == "ok" { for (i = 1; i <= n; i++) print substr($2, length(module) + 1) ":" names[i]; n = 0 }')
for target in $required; do
	if ! echo "$found" | grep -qxF "$target"; then
		echo "$0: fuzz target $target was not found" >&2
		exit 1
	fi
done

# By default up to a minute goes on shrinking each input that adds coverage.
for target in $found; do
	echo "== $target for $duration"
	go test "./${target%:*}" -run '^$' -fuzz "^${target#*:}\$" -fuzztime "$duration" -fuzzminimizetime 10x "$@"
done
