# The official Mosquitto image with the topicacl plugin. NOT BUILT: this file has not been
# through a container engine. docs/install.md says how to run it.
ARG MOSQUITTO=2

FROM golang:1.26-bookworm AS build
RUN apt-get update && apt-get install -y --no-install-recommends musl-tools mosquitto-dev libmosquitto-dev
WORKDIR /src
COPY . .
RUN make mosquitto-plugin-musl

FROM eclipse-mosquitto:$MOSQUITTO
COPY --from=build /src/build/topicacl-musl.so /usr/lib/
COPY packaging/musl/mosquitto.conf /mosquitto/config/
# musl cannot open a Go library once a program runs.
ENV LD_PRELOAD=/usr/lib/topicacl-musl.so
