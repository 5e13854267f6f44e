GO      ?= go
MODULES := . bench/peers broker fleet
FUZZTIME ?= 1m

.PHONY: test test-portable lint fuzz benchmarks mosquitto-plugin

# make test TESTFLAGS=-race runs under the race detector, which needs a C compiler.
test:
	set -e; for module in $(MODULES); do $(GO) test -C $$module $(TESTFLAGS) ./...; done

# The engine without its assembly, and on 32 bits, which has none either and needs an
# x86 machine.
ENGINE := ./trie ./decide ./internal/engine/...
test-portable:
	$(GO) test -tags purego -short $(ENGINE)
	GOARCH=386 $(GO) test -short $(ENGINE) ./dsl ./fuzz
	set -e; for arch in arm64 s390x; do GOARCH=$$arch $(GO) build ./decide; done

# Needs golangci-lint v2, and Mosquitto's headers for the plugin.
lint:
	set -e; for module in $(MODULES); do \
		(cd $$module && $(GO) vet -tags mosquitto ./... && golangci-lint run --build-tags mosquitto); \
	done

fuzz:
	scripts/fuzz.sh $(FUZZTIME)

benchmarks:
	scripts/benchmarks.sh

mosquitto-plugin:
	$(MAKE) -C broker mosquitto-plugin
