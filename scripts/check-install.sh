#!/usr/bin/env bash
# Gets every public package and installs every program as a user would, from a git URL
# that has this repository's last commit.
set -euo pipefail
cd "$(dirname "$0")/.."
[[ -n ${TOPICACL_LOCAL-} ]] || exec scripts/local.sh scripts/check-install.sh

repo=$PWD
commit=$(git rev-parse HEAD)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export GOBIN=$work/bin

# Each module by itself, so that it gets the others at its pins.
for module in $(git ls-files go.mod '*/go.mod' | xargs dirname); do
	cd "$repo/$module"
	libraries=$("$repo/scripts/packages.sh" libraries)
	programs=$("$repo/scripts/packages.sh" programs)

	cd "$(mktemp -d -p "$work")"
	printf 'module example.com/user\ngo 1.23\n' >go.mod
	for library in $libraries; do
		echo "go get $library"
		go get "$library"
		go build "$library"
	done
	if [[ $module == . ]] && ! grep -qxE 'go 1\.23(\.0)?' go.mod; then
		echo "$0: the library must build with Go 1.23, but asks for $(grep '^go ' go.mod)" >&2
		exit 1
	fi

	for program in $programs; do
		echo "go install $program@latest"
		go install "$program@latest"
		[[ $program != */examples/* ]] || continue
		version=$(go list -m -f '{{.Version}}' "$(awk '$1 == "module" { print $2 }' "$repo/$module/go.mod")@$commit")
		diff <(echo "${program##*/} version $version") <("$GOBIN/${program##*/}" --version)
	done
done
echo "every package and program installs from a git URL"
