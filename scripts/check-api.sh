#!/usr/bin/env bash
# Fails if a package that the docs show has changed, since the last release, so as to break
# a program that uses it. A break is deliberate, and passes, if CHANGELOG.md names the symbol
# in backquotes with its package, as in `dsl.Source.Len`, or by its first word, as in `mochi.Hook.On…`.
set -euo pipefail
cd "$(dirname "$0")/.."
release=0ca1b7c
packages=(decide dsl trie gate users inspect fuzz fleet broker/mochi)

repo=$PWD
apidiff=$(scripts/tool.sh apidiff)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/release"
git archive "$release" | tar -x -C "$work/release"

status=0
for package in "${packages[@]}"; do
	[ -d "$work/release/$package" ] || continue # It is newer than the release.
	path=github.com/topicacl/topicacl/$package
	(cd "$work/release" && "$apidiff" -w "$work/api" "$path")
	# apidiff exits 0 whatever it finds, and fails only on a package that is gone or broken.
	(cd "$repo" && "$apidiff" -incompatible "$work/api" "$path") >"$work/breaks"
	# Its lines are like "- (*Source).Len: removed" and "- Base.Len, method set of *Hook: removed".
	while read -r _ change; do
		symbol=${package##*/}.$(sed -E 's/:.*//; s/[(*)]//g; s/.*\.(\w+), method set of (\w+)/\2.\1/' <<<"$change")
		family=$(sed -E 's/(\.[A-Z][a-z]+)[A-Z]\w*$/\1…/' <<<"$symbol")
		if ! grep -qF -e "\`$symbol\`" -e "\`$family\`" CHANGELOG.md; then
			echo "$0: CHANGELOG.md does not name \`$symbol\`: $change" >&2
			status=1
		fi
	done <"$work/breaks"
done
[ $status -ne 0 ] || echo "the API of $release holds, but for what CHANGELOG.md names"
exit $status
