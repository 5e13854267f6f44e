#!/usr/bin/env bash
# Loads a plugin from "make mosquitto-plugin-musl" into small programs built with musl-tools.
set -euo pipefail
fail() {
	echo "$0: $*" >&2
	exit 1
}
(($# == 1)) || fail "name the plugin, such as build/topicacl-musl.so"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
plugin=$work/topicacl-musl.so
install "$1" "$plugin"
for program in host bystander; do
	musl-gcc -idirafter /usr/include -rdynamic -o "$work/$program" "$(dirname "$0")/../broker/mosquitto/testdata/$program.c"
done
cd "$work"

cat >policy.lot <<-END
	DEFINE RULE A WITH PRIORITY 1 FOR Publish TO TOPIC "a" IF USER IS "ana" THEN ALLOW
	DEFINE RULE Manage WITH PRIORITY 1 FOR RuleManagementCreation IF USER IS "ana" THEN ALLOW
END
printf '%s\n' "plugin $plugin" "plugin_opt_policy policy.lot" >"the broker.conf"
((EUID != 0)) || chown -R 65534 .
host=(./host -c "the broker.conf" "$plugin" policy.lot)

! "${host[@]}" >log || fail "the plugin loads without LD_PRELOAD"
grep -q "initial-exec TLS resolves to dynamic definition" log || fail "the error without LD_PRELOAD is not that of the docs: $(<log)"
LD_PRELOAD=$plugin "${host[@]}" >log || fail "the host failed: $(<log)"

./bystander >alone
LD_PRELOAD=$plugin ./bystander >preloaded 2>&1 || fail "another program does not start: $(<preloaded)"
grep -qxP 'Threads:\t1' preloaded && diff alone preloaded || fail "LD_PRELOAD changes another program"
echo "the plugin works under musl, and leaves other programs alone"
