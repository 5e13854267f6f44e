#!/usr/bin/env bash
# Builds this machine's Debian packages twice, installs them, and uses them. It needs
# root, and purges topicacl's packages both before and after.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() {
	echo "$0: $*" >&2
	exit 1
}
purge() { dpkg --purge topicacl topicacl-mosquitto &>/dev/null; }
work=$(mktemp -d)
trap 'jobs -p | xargs -r kill; rm -rf "$work"; purge' EXIT
purge

make deb
(umask 077 && cp -r . "$work/elsewhere" && TZ=Asia/Tokyo make -C "$work/elsewhere" deb >/dev/null)
diff {.,"$work/elsewhere"}/dist/SHA256SUMS || fail "a build in another directory gives other bytes"

# With neither a script nor a file of Mosquitto's, a package cannot change a broker.
for deb in dist/*.deb; do
	! dpkg-deb --ctrl-tarfile "$deb" | tar -t | grep -vE '^\./(control|conffiles|md5sums)?$' || fail "$deb has a script"
	! dpkg-deb --fsys-tarfile "$deb" | tar -t | grep -E '^\./etc/(mosquitto|systemd)|\.wants/' || fail "$deb configures a broker"
done

scripts/readme.sh mosquitto

version=$(basename dist/topicacl_*.deb | cut -d_ -f2)
dpkg -L topicacl >"$work/files"
while read -r program; do
	name=${program##*/}
	diff <(echo "$name version v$version") <("/usr/bin/$name" --version)
	for file in "man/man1/$name.1.gz" "bash-completion/completions/$name" "zsh/vendor-completions/_$name"; do
		grep -qxF "/usr/share/$file" "$work/files" || fail "/usr/share/$file is not in the package"
	done
done <packaging/programs
/usr/bin/aclbench --rules 1000 --duration 50ms

for unit in packaging/systemd/*.service; do
	# It exits 0 after a warning, such as one about a misspelt key.
	! systemd-analyze verify --man=no --recursive-errors=no "/lib/systemd/system/${unit##*/}" 2>&1 | grep . || fail "$unit is faulty"
done

# aclbroker, with the options that its unit gives it, but on a port that is likelier free.
cd "$work"
cp /usr/share/topicacl/examples/{policy.lot,users.json} .
echo secret | /usr/bin/aclbroker passwd passwords ana
# shellcheck source=/dev/null
read -ra flags < <(. /etc/default/aclbroker && echo "${OPTIONS/:1883/:1884}")
/usr/bin/aclbroker "${flags[@]}" &
publish() { mosquitto_pub -h 127.0.0.1 -p 1884 -V 5 -q 1 -u ana -P secret -m 21 -t "$1" 2>&1; }
for _ in {1..300}; do
	publish plant/1/temp >/dev/null && break
	sleep 0.1
done
[[ -z $(publish plant/1/temp) && $(publish plant/2/temp) == *"Not authorized"* ]] || fail "aclbroker does not enforce the example"

# aclserver likewise, on a socket. It must stop cleanly, or systemd would call the unit failed.
# shellcheck source=/dev/null
read -ra flags < <(. /etc/default/aclserver && echo "${OPTIONS/127.0.0.1:8181/unix:socket}")
/usr/bin/aclserver "${flags[@]}" &
server=$!
ask() { curl -fsS --noproxy '*' --unix-socket socket "http://localhost$1" "${@:2}"; }
for _ in {1..300}; do
	ask /readyz &>/dev/null && break
	sleep 0.1
done
emqx() { ask /emqx -H 'Content-Type: application/json' -d '{"username":"ana","clientid":"c","action":"publish","topic":"'"$1"'"}'; }
[[ $(emqx plant/1/temp) == '{"result":"allow"}' && $(emqx plant/2/temp) == '{"result":"deny"}' ]] || fail "aclserver does not enforce the example"
kill "$server"
wait "$server" || fail "aclserver does not stop cleanly"
echo "the packages are reproducible, and work"
