# The Mosquitto plugin needs cgo and the broker's headers. On Debian:
#   apt-get install gcc mosquitto-dev libmosquitto-dev
PLUGIN ?= ../build/topicacl.so
# For musl it needs musl-tools too.
MUSL_PLUGIN ?= ../build/topicacl-musl.so
MUSL_CC ?= musl-gcc

.PHONY: mosquitto-plugin mosquitto-plugin-musl
mosquitto-plugin:
	CGO_ENABLED=1 go build -tags mosquitto -buildmode=c-shared -o $(PLUGIN) ./mosquitto
	rm -f $(basename $(PLUGIN)).h

# mosquitto/musl.c says why Go's constructor is moved. Mosquitto's functions are made weak, or
# no other program could start with the library in LD_PRELOAD. On arm64, libgcc's atomics would need glibc.
mosquitto-plugin-musl: atomics = $(if $(filter arm64,$(shell go env GOARCH)),-mno-outline-atomics)
mosquitto-plugin-musl: archive = $(basename $(MUSL_PLUGIN)).a
mosquitto-plugin-musl:
	CGO_ENABLED=1 CC=$(MUSL_CC) CGO_CPPFLAGS="$(CGO_CPPFLAGS) -DTOPICACL_MUSL -idirafter /usr/include $(atomics)" \
		go build -tags mosquitto,musl -buildmode=c-archive -o $(archive) ./mosquitto
	$$($(MUSL_CC) -print-prog-name=objcopy) --rename-section .init_array=go_constructor --wildcard --weaken-symbol 'mosquitto_*' $(archive)
	$(MUSL_CC) -shared -s -o $(MUSL_PLUGIN) -Wl,-z,defs,-z,relro,-z,now,--version-script=mosquitto/musl.map,--whole-archive $(archive) -Wl,--no-whole-archive
	rm -f $(archive) $(basename $(MUSL_PLUGIN)).h
