# The Mosquitto plugin needs cgo and the broker's headers. On Debian:
#   apt-get install gcc mosquitto-dev libmosquitto-dev
PLUGIN ?= ../build/topicacl.so

.PHONY: mosquitto-plugin
mosquitto-plugin:
	CGO_ENABLED=1 go build -tags mosquitto -buildmode=c-shared -o $(PLUGIN) ./mosquitto
	rm -f $(basename $(PLUGIN)).h
