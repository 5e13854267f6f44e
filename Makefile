GO      ?= go
MODULES := fleet . broker bench/peers
FUZZTIME ?= 1m
TARGETS ?= $(foreach os,linux darwin windows,$(os)/amd64 $(os)/arm64)

.PHONY: test test-portable lint fuzz benchmarks mosquitto-plugin mosquitto-plugin-musl dist deb pins

# make test TESTFLAGS=-race runs under the race detector, which needs a C compiler.
# The fleet's tests mostly wait for elections, so they go first and have a place of their own.
test:
	$(GO) test -p $$(($$(getconf _NPROCESSORS_ONLN) + 1)) $(TESTFLAGS) $(MODULES:%=./%/...)

# The engine without its assembly, and on 32 bits, which has none either. A kernel that
# does not execute 386 programs runs fewer tests instead, as 32-bit ARM under Debian's qemu-user.
ENGINE := ./trie ./decide ./internal/engine/...
test-portable:
	$(GO) test -tags purego -short $(ENGINE)
	GOARCH=386 $(GO) vet $(ENGINE) ./dsl ./fuzz
	GOARCH=386 $(GO) test -c -o build/386.test ./internal/engine/hash
	if build/386.test -test.list '^$$' >/dev/null 2>&1 || [ $$? -ne 126 ]; then \
		GOARCH=386 $(GO) test -short $(ENGINE) ./dsl ./fuzz; \
	else \
		GOARCH=arm $(GO) test -exec qemu-arm -short $(ENGINE) && \
		GOARCH=arm $(GO) test -exec qemu-arm -short ./fuzz -run TestDecideAgreesWithReference; \
	fi
	set -e; for arch in arm64 s390x; do GOARCH=$$arch $(GO) build ./decide; done

# Needs Mosquitto's headers for the plugin.
lint:
	set -e; lint=$$(scripts/tool.sh golangci-lint); for module in $(MODULES); do \
		(cd $$module && $(GO) vet -tags mosquitto ./... && "$$lint" run --build-tags mosquitto); \
	done

fuzz:
	scripts/fuzz.sh $(FUZZTIME)

benchmarks:
	scripts/benchmarks.sh

mosquitto-plugin mosquitto-plugin-musl:
	$(MAKE) -C broker $@

# Archives and Debian packages, in dist/. See docs/install.md.
dist:
	scripts/dist.sh $(TARGETS)

deb:
	scripts/dist.sh linux/$$($(GO) env GOHOSTARCH)

# Has the nested modules require the others at HEAD. See CONTRIBUTING.md.
pins:
	scripts/pins.sh move
