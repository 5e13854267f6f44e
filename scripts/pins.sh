#!/usr/bin/env bash
# A nested module requires the project's other modules at a commit, its pin, since
# go install refuses a replace. go.work maps each pin back to the working tree.
#
#	pins.sh move     pins HEAD everywhere, and tidies every module
#	pins.sh check    fails if users would get other code than the working tree has
set -euo pipefail
cd "$(dirname "$0")/.."
[[ -n ${TOPICACL_LOCAL-} ]] || exec scripts/local.sh scripts/pins.sh "$@"

root=github.com/topicacl/topicacl
mapfile -t modules < <(git ls-files go.mod '*/go.mod' | xargs dirname)

# pins [GO.MOD...] prints a line "PATH VERSION" for each pin.
pins() {
	sed -nE "s,^(require)?\s+($root\S*) (v\S+).*,\2 \3,p" "$@" | sort -u
}

# pinned PATH VERSION prints that commit, and fails unless HEAD descends from it.
pinned() {
	local commit=${2##*-} dir=${1#"$root"}
	[[ $2 =~ [0-9]{14}-[0-9a-f]{12}$ ]] || commit=${dir#/}${dir:+/}$2 # a tag
	git merge-base --is-ancestor "$commit" HEAD 2>/dev/null && echo "$commit"
}

# pinnable MODULE fails if a module that it requires has, at HEAD, a pin that a rebase
# has lost. Go reads that pin too, though a later one outranks it.
pinnable() {
	pins "$1/go.mod" | while read -r path _; do git show "HEAD:.${path#"$root"}/go.mod"; done |
		pins | while read -r path version; do pinned "$path" "$version" >/dev/null || exit; done
}

# workspace prints what go.work must be.
workspace() {
	{
		echo "// Written by \"make pins\". Without the replacements, Go would fetch the pinned commits."
		for module in "${modules[@]}"; do grep '^go ' "$module/go.mod"; done | sort -V | tail -1
		printf 'use (\n%s\n)\n' "$(printf './%s\n' "${modules[@]}" | sed 's|^\./\.$|.|')"
		printf 'replace (\n%s\n)\n' "$(pins "${modules[@]/%//go.mod}" | sed -E "s|^$root/?(\S*) .*|& => ./\1|")"
	} >"$GOMODCACHE.work"
	go work edit -print "$GOMODCACHE.work"
}

move() {
	local commit waiting=
	commit=$(git rev-parse HEAD)
	if ! git diff --stat --exit-code HEAD -- '*.go' '*.[chs]'; then
		echo "$0: commit these first, as only a commit can be pinned" >&2
		exit 2
	fi
	for module in "${modules[@]}"; do
		if ! pinnable "$module"; then
			waiting+=" $module"
			continue
		fi
		pins "$module/go.mod" | while read -r path _; do
			version=$(go list -C / -m -f '{{.Version}}' "$path@$commit")
			go mod edit -C "$module" -require "$path@$version" -dropreplace "$path"
		done
		go mod tidy -C "$module"
	done
	workspace >go.work
	GOWORK=$PWD/go.work go list -deps -test -tags mosquitto work >/dev/null # adds to go.work.sum
	echo "pinned ${commit:0:12}; commit the result, and do not rebase that commit"
	if [[ $waiting ]]; then
		echo "$0: then run this once more, for$waiting" >&2
		exit 1
	fi
}

stale() {
	echo "$0: $*; run \"make pins\" and commit the result" >&2
	exit 1
}

# check_pin MODULE PATH VERSION compares the packages that MODULE uses from PATH, so
# that a change to a document, a test or another package leaves the pin good.
check_pin() {
	local commit used
	commit=$(pinned "$2" "$3") || stale "$1 pins $2 $3, which is not in this history"
	used=$(GOWORK=$PWD/go.work go list -C "$1" -deps -tags mosquitto -f "{{if and .Module (eq .Module.Path \"$2\")}}
		{{- printf \":(glob)%s/*\n\" .Dir}}{{range .EmbedFiles}}{{printf \"%s/%s\n\" $.Dir .}}{{end}}{{end}}" ./...)
	mapfile -t used < <(grep . <<<"$used")
	((${#used[@]} == 0)) || git --no-pager diff --stat --exit-code "$commit" -- "${used[@]}" ':!*'{_test.go,.md,go.mod,go.sum} ||
		stale "$1 pins $2 $3, which lacks these changes"
}

check() {
	workspace | diff go.work - || stale "go.work does not match the modules"
	for module in "${modules[@]}"; do
		! grep -n "=>" "$module/go.mod" || stale "$module has a replace, which go install refuses"
		pins "$module/go.mod" | while read -r path version; do check_pin "$module" "$path" "$version"; done
		go mod tidy -C "$module" -diff || stale "$module is not tidy"
	done
	echo "the pins are good"
}

case ${1-} in
move | check) "$1" ;;
*)
	echo "usage: $0 move|check" >&2
	exit 2
	;;
esac
