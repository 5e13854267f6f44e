#!/bin/sh
# Runs a command outside the workspace, with Go fetching topicacl from a copy of this
# repository whose one branch is at HEAD, and never from the network. The copy's URL
# is in TOPICACL_URL, and TOPICACL_LOCAL is set. For example:
#
#	scripts/local.sh go get -C broker github.com/spf13/cobra@latest
set -eu
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

repo=$(dirname "$0")/..
if [ "$(git -C "$repo" rev-parse --is-shallow-repository)" = true ]; then
	echo "$0: this needs the whole history: git fetch --unshallow" >&2
	exit 2
fi
export TOPICACL_LOCAL=1 TOPICACL_URL="file://$work/topicacl.git"
git init -q --bare -b main "$work/topicacl.git"
git -C "$repo" push -q --no-verify "$TOPICACL_URL" HEAD:refs/heads/main 'refs/tags/*:refs/tags/*'

export GIT_CONFIG_GLOBAL="$work/gitconfig" GIT_ALLOW_PROTOCOL=file
git config --global "url.$TOPICACL_URL.insteadOf" https://github.com/topicacl/topicacl

# An empty module cache holds no copy of a commit that has since gone. Other modules
# still come from the usual cache, if they are in it.
GOPROXY="file://$(go env GOMODCACHE)/cache/download,$(go env GOPROXY)"
GOFLAGS="$(go env GOFLAGS) -modcacherw"
export GOPROXY GOFLAGS GOMODCACHE="$work/modules" GOWORK=off
export GONOPROXY=github.com/topicacl GONOSUMDB=github.com/topicacl
"$@"
