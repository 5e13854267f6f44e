#!/bin/sh
# Measures topicacl beside its peers, then rewrites the engine's figures in BENCHMARKS.md, the
# README's headline table and the chart docs/cost.svg. Run it on Linux, on a machine with nothing
# else to do. All that it measures is kept in build/benchmarks, a file for each step.
#
# With the names of some steps it measures only those, and takes the rest from the last run.
set -eu
cd "$(dirname "$0")/.."
out=build/benchmarks
mkdir -p "$out"
go build -C bench/peers -o "../../$out/peers" .

# On a shared host a core changes speed from one second to the next, so turns are short and many.
peers() { "$out/peers" --format markdown --measure cost --rounds 15 --duration 300ms "$@"; }
bench() { # module package benchmark benchtime
	go test -C "$1" "$2" -run '^$' -bench "$3" -benchtime "$4"
}

measure() {
	sensors=100,10000,1000000 fleets=10,1000,100000,1000000 others=site,crowd,wildcards,own-subtree,long,hostile
	case $1 in
	repeating) peers -w home,sensors,vehicles -n $sensors --contender topicacl,nats-cached,gsl,mochi ;;
	unique) peers -w home-unique,sensors-unique,vehicles-unique -n $sensors --contender topicacl,nats-cached,gsl,mochi ;;
	dashboards) peers -w dashboards,dashboards-unique --op receive,deliver --contender topicacl,nats-cached,gsl ;;
	refusing) peers -w home,sensors,vehicles --op publish-retained,connect --contender topicacl ;;
	fleet) peers -n $fleets --contender topicacl,map,gsl,mochi,casbin,linear ;;
	others) peers -w $others --contender topicacl,map,gsl,mochi,casbin ;;
	reads) peers -w fleet,$others -n 10,1000 --op receive,subscribe,subscribe-own --contender topicacl,gsl,mochi ;;
	cores) peers -n $fleets --contender topicacl,gsl --measure all --goroutines 1,2 ;;
	gate) bench . ./gate WholeCheck 21x ;;
	clients) bench bench/peers . Clients 5x ;;
	changing) bench bench/peers . UnderChange 3x ;;
	trie) bench bench/peers . Trie 5x ;;
	fan-out) bench bench/peers . FanOut 9x ;;
	change) bench . ./bench 'Change$' 1x ;;
	enrol) bench . ./bench Enrol 1x ;;
	# A concurrent collection would count what dies while it runs.
	churn) (export GODEBUG=gcstoptheworld=1 && bench . ./bench 'Churn/rules=1000000$' 1x) ;;
	broad) bench . ./bench 'BroadFilter/rules=1000000$' 100ms ;;
	refusal) bench . ./fuzz Refusal 1x ;;
	scaling) bench . ./fuzz Scaling 1x ;;
	worst) bench . ./fuzz WorstRequest 30ms ;;
	*) echo "$0: there is no step $1" >&2 && exit 2 ;;
	esac
}

[ $# -gt 0 ] || set -- repeating unique dashboards refusing fleet others reads cores \
	gate clients changing trie fan-out change enrol churn broad refusal scaling worst
for step; do
	start=$(date +%s)
	measure "$step" >"$out/partial" || { cat "$out/partial" >&2; exit 1; }
	mv "$out/partial" "$out/$step"
	echo "$step: $(($(date +%s) - start)) s" >&2
done

# Each block of the pages becomes a file. No page changes unless all of them can be made.
blocks=$(mktemp -d)
trap 'rm -rf "$blocks"' EXIT
table() { # step title
	awk -v title="### $2" '/^###/ { on = index($0, title) == 1; next } on' "$out/$1"
}
head -n 1 "$out/fleet" >"$blocks/machine"
for step in repeating unique dashboards refusing fleet others reads; do
	table $step 'Time per decision' >"$blocks/$step"
done
table cores Scaling >"$blocks/cores"
table cores 'Latency of' >"$blocks/latency"
table cores 'Latency while' >"$blocks/reloading"
table cores Loading | cut -d '|' -f 1-6,8- >"$blocks/loading" # its put is of one rule again and again
for step in gate clients changing trie fan-out change enrol churn broad refusal scaling worst; do
	awk -f bench/publish/metrics.awk "$out/$step" >"$blocks/$step"
done
awk -f bench/publish/costs.awk -f bench/publish/headline.awk "$blocks/repeating" "$blocks/unique" "$blocks/fleet" >"$blocks/headline"
awk -f bench/publish/costs.awk -f bench/publish/chart.awk "$blocks/repeating" "$blocks/fleet" >"$blocks/cost.svg"
for page in BENCHMARKS.md README.md; do
	awk -v blocks="$blocks" -f bench/publish/fill.awk $page >"$blocks/$page"
done
cp "$blocks/BENCHMARKS.md" "$blocks/README.md" .
cp "$blocks/cost.svg" docs
