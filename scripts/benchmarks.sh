#!/bin/sh
# Measures topicacl beside its peers, then rewrites the figures in BENCHMARKS.md
# and the chart docs/cost.svg. Run it on a machine with nothing else to do.
# Every round's sample is kept in build/benchmarks.json.
set -eu
cd "$(dirname "$0")/.."

mkdir -p build
go build -C bench/peers -o ../../build/peers .
build/peers --full --format json >build/benchmarks.json.new
mv build/benchmarks.json.new build/benchmarks.json
build/peers --from build/benchmarks.json --docs .
