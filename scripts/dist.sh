#!/usr/bin/env bash
# Builds dist/ afresh: an archive for each target given as OS/ARCH, Debian packages for
# those of Linux, and SHA256SUMS. docs/install.md says what is in them.
#
# A server needs a line in packaging/programs, and its files in packaging/systemd and
# packaging/default.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() {
	echo "$0: $*" >&2
	exit 2
}
(($# > 0)) || fail "name a target, such as linux/amd64"
for target; do
	[[ $target =~ ^(linux|darwin|windows)/(amd64|arm64)$ ]] ||
		fail "unknown target $target: want linux, darwin or windows, a slash, and amd64 or arm64"
	[[ $target != windows/* ]] || command -v zip >/dev/null || fail "$target needs zip"
done

# The bytes may depend on the commit and the compilers, and on nothing else.
umask 022
export LC_ALL=C TZ=UTC
unset GOOS GOARCH CGO_CFLAGS CGO_CPPFLAGS CGO_LDFLAGS GOEXPERIMENT GZIP TAR_OPTIONS ZIPOPT
SOURCE_DATE_EPOCH=$(git log -1 --format=%ct)
export SOURCE_DATE_EPOCH
version=$(git describe --tags --exact-match --match 'v[0-9]*' 2>/dev/null ||
	git log -1 --abbrev=12 --date=format-local:%Y%m%d%H%M%S --format=v0.0.0-%cd-%h)
[[ -z $(git status --porcelain) ]] || version+=+dirty
[[ $* != *linux/* ]] || nfpm=$(scripts/tool.sh nfpm)
export GOAMD64=v1 GOARM64=v8.0 CGO_ENABLED=0 GOWORK=$PWD/go.work
export GOFLAGS="-trimpath -buildvcs=false -gcflags=all=-dwarf=false
	'-ldflags=-s -w -X github.com/topicacl/topicacl/internal/program.stamped=$version'"

mapfile -t programs < <(sed 's|^|./|' packaging/programs)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# describe DIR writes what goes with the programs on every system.
describe() {
	go build -o "$work/host/" "${programs[@]}"
	mkdir -p "$1"/{man,completions/{bash,zsh,fish,powershell}}
	for program in "$work"/host/*; do
		local name=${program##*/}
		env -i "$program" --help --man | gzip -9n >"$1/man/$name.1.gz"
		"$program" completion bash >"$1/completions/bash/$name"
		"$program" completion zsh >"$1/completions/zsh/_$name"
		"$program" completion fish >"$1/completions/fish/$name.fish"
		"$program" completion powershell >"$1/completions/powershell/$name.ps1"
	done
	git ls-files -z LICENSE '*.md' docs examples | xargs -0 cp --parents --no-preserve=mode -t "$1"
}

# notices PACKAGE... prints the licences of the other modules that are linked in.
notices() {
	go list -deps -tags mosquitto -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' "$@" |
		sort -u | cat <(echo "Go $(go env GOROOT)") - | while read -r module dir; do
		printf '\n==== %s\n\n' "$module"
		find "$dir/" -maxdepth 1 -type f -iregex '.*/\(licen[cs]e\|copying\|notice\)[^/]*' -print0 | sort -z | xargs -0r cat
	done
}

# archive NAME packs that directory of $work.
archive() (
	out=$PWD/dist/$1
	cd "$work"
	find "$1" -exec touch -d "@$SOURCE_DATE_EPOCH" {} +
	if [[ $GOOS == windows ]]; then
		find "$1" -type f | sort | zip -qX -@ "$out.zip"
	else
		tar --format=gnu --sort=name --owner=0 --group=0 --numeric-owner -c "$1" | gzip -n >"$out.tar.gz"
	fi
)

# deb PACKAGE DIR makes the Debian package from the files in DIR.
deb() (
	repo=$PWD
	cd "$2"
	find . -exec touch -d "@$SOURCE_DATE_EPOCH" {} + # nfpm keeps the times in a tree
	# To dpkg, "~" is what marks a pre-release.
	upstream=$(sed 's/^v//; s/-/~/; s/-/./g' <<<"$version")
	DEB_VERSION=$upstream "$nfpm" package --packager deb --config "$repo/packaging/$1.yaml" \
		--target "$repo/dist/$1_${version#v}_$GOARCH.deb" >/dev/null
)

# plugin makes the plugin's package, if there is a C compiler for it.
plugin() {
	local cc=${GOARCH/amd64/x86_64} dir=$work/plugin_$GOARCH
	cc=${cc/arm64/aarch64}-linux-gnu-gcc
	if ! "$cc" -E -include stdlib.h -include mosquitto.h -include mosquitto_broker.h - </dev/null &>/dev/null; then
		left_out+=("the plugin for $GOARCH, which needs $cc with its C library, and Mosquitto's headers (see docs/install.md)")
		return
	fi
	cp -r "$work/common" "$dir"
	CC=$cc make -s -C broker mosquitto-plugin PLUGIN="$dir/topicacl.so"
	CGO_ENABLED=1 notices ./broker/mosquitto >"$dir/NOTICES"
	cp --no-preserve=mode packaging/mosquitto.conf "$dir"
	GLIBC=$(readelf -V "$dir/topicacl.so" | grep -oP 'GLIBC_\K[0-9.]+' | sort -V | tail -1) deb topicacl-mosquitto "$dir"
}

# musl_plugin makes the archive for Alpine and the eclipse-mosquitto image, likewise.
musl_plugin() {
	local cc=${GOARCH/amd64/x86_64} name=topicacl-musl_${version#v}_linux_$GOARCH
	cc=${cc/arm64/aarch64}-linux-musl-gcc
	if ! "$cc" -E -idirafter /usr/include -include mosquitto.h -include mosquitto_broker.h - </dev/null &>/dev/null; then
		left_out+=("the musl plugin for $GOARCH, which needs $cc and Mosquitto's headers (see docs/install.md)")
		return
	fi
	mkdir "$work/$name"
	make -s -C broker mosquitto-plugin-musl MUSL_CC="$cc" MUSL_PLUGIN="$work/$name/topicacl-musl.so"
	CGO_ENABLED=1 notices ./broker/mosquitto >"$work/$name/NOTICES"
	cp --no-preserve=mode LICENSE packaging/musl/* "$work/$name"
	archive "$name"
}

rm -rf dist
mkdir dist
describe "$work/common"
left_out=()
for target; do
	echo "building $version for $target"
	export GOOS=${target%/*} GOARCH=${target#*/}
	name=topicacl_${version#v}_${GOOS}_$GOARCH
	cp -r "$work/common" "$work/$name"
	go build -o "$work/$name/bin/" "${programs[@]}"
	notices "${programs[@]}" >"$work/$name/NOTICES"
	if [[ $GOOS == linux ]]; then
		cp -r --no-preserve=mode packaging/{systemd,default} "$work/$name"
		deb topicacl "$work/$name"
		plugin
		musl_plugin
	fi
	archive "$name"
done
(cd dist && sha256sum topicacl* | tee SHA256SUMS)

for what in "${left_out[@]}"; do
	echo "$0: NOT BUILT: $what" >&2
done
[[ ${#left_out[@]} == 0 || -z ${CI-} ]]
