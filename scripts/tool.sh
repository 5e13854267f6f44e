#!/bin/sh
# Prints the path of a development tool at the version that the project uses. Unless
# that version is on the PATH, it is first built into build/tools.
set -eu
cd "$(dirname "$0")/.."

case ${1-} in
apidiff) package=golang.org/x/exp/cmd/apidiff version=v0.0.0-20261121134650-e1094eeca1b5 ;;
golangci-lint) package=github.com/golangci/golangci-lint/v2/cmd/golangci-lint version=v2.15.0 ;;
nfpm) package=github.com/goreleaser/nfpm/v2/cmd/nfpm version=v2.48.0 ;;
*)
	echo "usage: $0 apidiff|golangci-lint|nfpm" >&2
	exit 2
	;;
esac

built=$PWD/build/tools/$1
for path in "$(command -v "$1" || true)" "$built"; do
	if [ "$(go version -m "$path" 2>/dev/null | awk '$1 == "mod" { print $3 }')" = "$version" ]; then
		echo "$path"
		exit
	fi
done
GOBIN=${built%/*} go install -ldflags=-w "$package@$version"
echo "$built"
