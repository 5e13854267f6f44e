#!/bin/sh
# Times decisions in the working tree against those of a commit, on policies that both
# can read: scripts/compare.sh 29d768e
# Run it on a machine with nothing else to do. It takes about four minutes.
#
# ROUNDS, BENCHTIME and ROWS (as below) override the settings.
# Every timing is kept in build/compare/{old,new}.txt, which benchstat can read.
set -eu

if [ $# -ne 1 ]; then
	echo "usage: $0 REV" >&2
	exit 2
fi
cd "$(dirname "$0")/.."
commit=$(git rev-parse --short --verify --quiet --end-of-options "$1^{commit}") ||
	{ echo "$0: $1 is not a commit" >&2; exit 2; }

rounds=${ROUNDS:-6}
benchtime=${BENCHTIME:-50ms}
rows=${ROWS:-"
	Publish:fleet:10 Publish:fleet:1000 Publish:fleet:100000 Publish:crowd:1000
	Publish:wildcards:1000 Publish:long:1000 Publish:own-subtree:20
	Receive:fleet:10 Receive:crowd:10 Receive:wildcards:10 Receive:long:100000
	Subscribe:fleet:10 Subscribe:crowd:1000 Subscribe:wildcards:10 SubscribeOwn:fleet:100000"}
case $rounds in 0* | *[!0-9]*) echo "$0: ROUNDS must be a positive number" >&2; exit 2 ;; esac

tmp=$(mktemp -d)
trap 'rm -rf "$tmp"' EXIT
trap 'exit 130' INT TERM
mkdir -p "$tmp/src" build/compare
git archive "$commit" | tar -x -C "$tmp/src"
export GOWORK=off
go test -C "$tmp/src" -c -o "$tmp/old" ./bench
go test -c -o "$tmp/new" ./bench
: >build/compare/old.txt
: >build/compare/new.txt
: >"$tmp/times"

# Each run is a new process, which checks its answers before it times them. Noise only
# adds time, so the least of its three timings is its sample.
sample() { # side row
	pattern=$(echo "$2" | awk -F: '{ print "^Benchmark" $1 "$/^workload=" $2 "$/^rules=" $3 "$" }')
	"$tmp/$1" -test.run '^$' -test.bench "$pattern" -test.benchtime "$benchtime" -test.count 3 >"$tmp/out" 2>&1 ||
		{ cat "$tmp/out" >&2; exit 1; }
	grep ' ns/op' "$tmp/out" >"$tmp/line" || { echo "$0: the $1 side has no benchmark $2" >&2; exit 1; }
	cat "$tmp/line" >>"build/compare/$1.txt"
	awk -v side="$1" -v row="$2" \
		'NR == 1 || $3 < least { least = $3 } END { print row, side, least }' "$tmp/line" >>"$tmp/times"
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

echo "The working tree (new) against $commit (old), $rounds rounds. Times are medians in ns."
echo "new/old is the median of the ratios within rounds, so below 1 is faster; best is that of the least times."
awk '
	function sort(v, n,    i, j, x) {
		for (i = 2; i <= n; i++) {
			x = v[i]
			for (j = i; j > 1 && v[j-1] > x; j--) v[j] = v[j-1]
			v[j] = x
		}
	}
	function quantile(v, n, q,    at, i) {
		at = 1 + q * (n - 1); i = int(at)
		return i == n ? v[n] : v[i] + (at - i) * (v[i+1] - v[i])
	}
	!($1 in seen) { seen[$1]; order[++rows] = $1 }
	{ ns[$1, $2, ++count[$1, $2]] = $3 + 0 }
	END {
		printf "%-28s %9s %9s %8s %11s %6s\n", "row", "old", "new", "new/old", "quartiles", "best"
		for (r = 1; r <= rows; r++) {
			row = order[r]; n = count[row, "old"]
			for (i = 1; i <= n; i++) {
				old[i] = ns[row, "old", i]; new[i] = ns[row, "new", i]; ratio[i] = new[i] / old[i]
			}
			sort(old, n); sort(new, n); sort(ratio, n)
			mid = quantile(ratio, n, 0.5); logs += log(mid); bestLogs += log(new[1] / old[1])
			printf "%-28s %9.1f %9.1f %8.3f %5.2f-%-5.2f %6.3f\n", row, quantile(old, n, 0.5), quantile(new, n, 0.5),
				mid, quantile(ratio, n, 0.25), quantile(ratio, n, 0.75), new[1] / old[1]
		}
		printf "%-48s %8.3f %18.3f\n", "geometric mean", exp(logs / rows), exp(bestLogs / rows)
	}' "$tmp/times"
