#!/bin/sh
# Follows the README's steps for embedding the engine in another module, with the
# README's own program, from a clone of this repository's last commit.
set -eu
repo=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# block LANGUAGE prints the first such code block under the heading "Embed it".
block() {
	awk -v fence="\`\`\`$1" '
		/^## Embed it/        { section = 1 }
		inside && /^```/      { exit }
		inside                { print }
		section && $0 == fence { inside = 1 }' "$repo/README.md"
}

mkdir "$work/broker"
cd "$work/broker"
go mod init example.com/broker
cp "$repo/examples/policy.lot" .
{
	printf 'package main\n\nimport (\n"fmt"\n"log"\n\n"github.com/topicacl/topicacl/decide"\n)\n\nfunc main() {\n'
	block go
	echo '}'
} >main.go
TOPICACL_URL="file://$repo" sh -euc "$(block sh)"

# Each line of output is promised in a comment.
block go | sed -n 's|.*Println.*// ||p' >want
go run . >got
test -s want
diff want got
echo "the README's program runs in another module"
