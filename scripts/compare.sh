#!/bin/sh
# Times decisions in one version of the engine against another, by turns:
#
#	scripts/compare.sh OLD [NEW]
#
# Each is a commit or a directory, and NEW is the working tree if it is left out. Both get the
# working tree's harness and workloads, so both need Delivery and PublishRetained.
# It takes about four minutes, on a quiet machine.
#
# ROUNDS, BENCHTIME and ROWS (as below) override the settings, and ONLY is a regular expression
# that picks among the rows. Every timing is kept in build/compare/{old,new}.txt, for benchstat.
set -eu
export LC_ALL=C # for the numbers

if [ $# -lt 1 ] || [ $# -gt 2 ]; then
	echo "usage: $0 OLD [NEW]" >&2
	exit 2
fi
root=$(cd "$(dirname "$0")/.." && pwd)
old=$1 new=${2:-$root}

rounds=${ROUNDS:-4}
benchtime=${BENCHTIME:-40ms}
rows=$(printf '%s\n' "${ROWS:-
	Publish:home:10 Publish:home:60 Publish:sensors:100 Publish:sensors:10000 Publish:vehicles:1
	Retained:sensors:100 Connect:sensors:100 Receive:dashboards:22 Deliver:dashboards:22
	Publish:home-unique:60 Publish:sensors-unique:100 Publish:sensors-unique:10000 Publish:vehicles-unique:1
	Receive:dashboards-unique:22 Deliver:dashboards-unique:22
	Publish:fleet:10 Publish:fleet:1000 Publish:fleet:100000 Publish:site:12 Publish:site:300
	Publish:crowd:10 Publish:crowd:1000 Publish:wildcards:10 Publish:wildcards:1000
	Publish:long:1000 Publish:own-subtree:20 Publish:hostile:16384 Receive:fleet:10
	Subscribe:fleet:10 Subscribe:crowd:1000 Subscribe:wildcards:10 SubscribeOwn:fleet:1000}" |
	tr -s ' \t' '\n' | grep -E -e "${ONLY:-.}") || { echo "$0: ONLY picks no row" >&2; exit 2; }
case $rounds in 0* | *[!0-9]*) echo "$0: ROUNDS must be a positive number" >&2; exit 2 ;; esac

tmp=$(mktemp -d)
trap 'rm -rf "$tmp"' EXIT
trap 'exit 130' INT TERM

# Of the harness it takes only what runs on generated workloads, which needs few of the other packages.
build() { # side version
	src=$tmp/$1-src
	mkdir "$src"
	if [ -d "$2" ]; then
		(cd "$2" && git ls-files --cached --others --exclude-standard | tar -c --ignore-failed-read -T - 2>/dev/null) | tar -x -C "$src"
	else
		commit=$(git -C "$root" rev-parse --verify --quiet --end-of-options "$2^{commit}") ||
			{ echo "$0: $2 is neither a commit nor a directory" >&2; exit 2; }
		git -C "$root" archive "$commit" | tar -x -C "$src"
	fi
	rm -rf "$src/bench" "$src/internal/workload"
	tar -c -C "$root" --exclude own.go --exclude mimic.go \
		bench/bench_test.go bench/internal/measure bench/internal/oracle internal/workload | tar -x -C "$src"
	# The harness names a type that older engines lack.
	grep -q '^type File\b' "$src"/decide/*.go ||
		printf 'package decide\n\ntype File struct {\n\tName string\n\tData []byte\n}\n' >"$src/decide/harness.go"
	GOWORK=off go test -C "$src" -trimpath -c -o "$tmp/$1" ./bench
}
build old "$old"
build new "$new"
cd "$root"
mkdir -p build/compare
: >build/compare/old.txt
: >build/compare/new.txt

# Each run is a new process, which checks its answers before it times them. Noise only
# adds time, so the least of its three timings is its sample.
sample() { # side row
	pattern=$(echo "$2" | awk -F: '{ print "^Benchmark" $1 "$/^workload=" $2 "$/^rules=" $3 "$" }')
	"$tmp/$1" -test.run '^$' -test.bench "$pattern" -test.benchtime "$benchtime" -test.count 3 >"$tmp/out" 2>&1 ||
		{ cat "$tmp/out" >&2; exit 1; }
	grep ' ns/op' "$tmp/out" >"$tmp/line" || { echo "$0: the $1 side has no benchmark $2" >&2; exit 1; }
	cat "$tmp/line" >>"build/compare/$1.txt"
	awk '{ print $3 }' "$tmp/line" | sort -g | head -n 1 >>"$tmp/$1-$2"
}

round=1
while [ "$round" -le "$rounds" ]; do
	echo "round $round of $rounds" >&2
	for row in $rows; do
		if [ $((round % 2)) -eq 1 ]; then
			sample old "$row"
			sample new "$row"
		else
			sample new "$row"
			sample old "$row"
		fi
	done
	round=$((round + 1))
done

echo "$new (new) against $old (old), $rounds rounds. Times are medians in ns."
echo "new/old is the median of the ratios within rounds, so below 1 is faster."
median() { sort -g | awk '{ v[NR] = $1 } END { print (v[int((NR + 1) / 2)] + v[int(NR / 2) + 1]) / 2 }'; }
for row in $rows; do
	ratio=$(paste "$tmp/new-$row" "$tmp/old-$row" | awk '{ print $1 / $2 }' | median)
	echo "$row $(median <"$tmp/old-$row") $(median <"$tmp/new-$row") $ratio"
done | awk '
	BEGIN { printf "%-30s %9s %9s %8s\n", "row", "old", "new", "new/old" }
	{ printf "%-30s %9.1f %9.1f %8.3f\n", $1, $2, $3, $4; logs += log($4) }
	END { printf "%-50s %8.3f\n", "geometric mean", exp(logs / NR) }'
