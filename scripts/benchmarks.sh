#!/bin/sh
# Measures topicacl beside its peers, then rewrites the figures in BENCHMARKS.md,
# the README's headline table and the chart docs/cost.svg. Run it on a machine with
# nothing else to do. It prints all its tables, with the mix of requests on each ring,
# and keeps them in build/benchmarks.txt. Every round's sample is in build/benchmarks.json.
set -eu
cd "$(dirname "$0")/.."

mkdir -p build
go build -C bench/peers -o ../../build/peers .
build/peers --full --format json >build/benchmarks.json.new
mv build/benchmarks.json.new build/benchmarks.json
build/peers --from build/benchmarks.json --docs . >build/benchmarks.txt
cat build/benchmarks.txt
