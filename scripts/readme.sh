#!/usr/bin/env bash
# Follows one of the README's starts that need more than a clone, with the README's own commands,
# and checks the output that it promises. For "mosquitto", which installs dist/, see check-deb.sh.
# The tests of internal/manual run the other starts.
set -euo pipefail
cd "$(dirname "$0")/.."
[[ ${1-} != embed || -n ${TOPICACL_LOCAL-} ]] || exec scripts/local.sh env -u GOWORK scripts/readme.sh embed

repo=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# block LANGUAGE [N] prints the Nth such code block under $heading.
block() {
	awk -v heading="## $heading" -v fence="\`\`\`$1" -v n="${2-1}" '
		inside && /^```/ { exit }
		inside           { print; found = 1 }
		/^## /           { section = $0 == heading }
		section && $0 == fence && --n == 0 { inside = 1 }
		END { if (!found) { print "README.md: no block " fence " under " heading >"/dev/stderr"; exit 1 } }' "$repo/README.md"
}

# promised fails unless each line of the trial's output block is part of its input.
promised() {
	heading="Try it" block output >"$work/want"
	tee "$work/got"
	while read -r line; do
		grep -qF -- "$line" "$work/got" || { echo "README.md, $heading: the output lacks: $line" >&2 && exit 1; }
	done <"$work/want"
}

case ${1-} in
embed)
	heading="Embed it"
	block sh >"$work/steps"
	mkdir "$work/broker"
	cd "$work/broker"
	go mod init example.com/broker
	cp "$repo"/examples/{policy.lot,users.json} .
	{
		printf 'package main\n\nimport (\n"fmt"\n"log"\n\n"github.com/topicacl/topicacl/decide"\n"github.com/topicacl/topicacl/gate"\n)\n\nfunc main() {\n'
		block go
		echo '}'
	} >main.go
	export GIT_CONFIG_GLOBAL=$work/gitconfig # the README must tell git where to look
	sh -eu "$work/steps"
	block go | sed -n 's|.*Println.*// ||p' | grep . >want
	go run . | diff want -
	;;
mosquitto)
	heading="Guard a Mosquitto"
	{ echo 'sudo() { "$@"; }' && block sh 1; } >"$work/install"
	DEBIAN_FRONTEND=noninteractive sh -eu "$work/install"
	# The pause is for the broker to start, which on a busy machine can take longer.
	cat - <(block sh 2) >"$work/steps" <<-'END'
		trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT
		sleep() { for _ in {1..300}; do (: </dev/tcp/127.0.0.1/1884) 2>/dev/null && break; command sleep 0.1; done; }
	END
	chown nobody "$work"
	cd "$work"
	setpriv --reuid=nobody --regid=nogroup --clear-groups env -i PATH=/usr/bin:/bin bash -eu <"$work/steps" 2>&1 | promised
	;;
*)
	echo "usage: $0 embed|mosquitto" >&2
	exit 2
	;;
esac
echo "README.md, $heading: works as written"
