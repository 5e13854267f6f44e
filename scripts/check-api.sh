#!/usr/bin/env bash
# Fails if a public package of the last release has changed so as to break a program
# that uses it. scripts/api-exceptions lists the changes that are allowed.
set -euo pipefail
cd "$(dirname "$0")/.."
release=29d768e

repo=$PWD
apidiff=$(scripts/tool.sh apidiff)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/release"
git archive "$release" | tar -x -C "$work/release"

# apidiff exits 0 whatever it finds, and fails only on a package that is gone or broken.
for module in $(cd "$work/release" && find . -name go.mod -printf '%h\n'); do
	cd "$work/release/$module"
	libraries=$("$repo/scripts/packages.sh" libraries)
	for library in $libraries; do
		echo "comparing $library" >&2
		"$apidiff" -w "$work/api" "$library"
		(cd "$repo" && "$apidiff" -incompatible "$work/api" "$library") |
			sed "s|^- |$library: |; s|github.com/topicacl/topicacl/||g"
	done
done | sort >"$work/found"

# An exception that is no longer needed fails too.
if ! sed '/^#/d; /^$/d' scripts/api-exceptions | sort | diff - "$work/found"; then
	echo "$0: lines with > break programs written for $release; lines with < are needless exceptions" >&2
	exit 1
fi
echo "the API of $release still holds"
