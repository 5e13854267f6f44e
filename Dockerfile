# Mosquitto with the topicacl plugin. NOT BUILT: this file has not been through a
# container engine, though the tests run the same plugin on the same Debian Mosquitto.
# The plugin cannot load under musl, so eclipse-mosquitto will not do as the base.
# docs/install.md says how to run it.
FROM golang:1.26-bookworm AS build
RUN apt-get update && apt-get install -y --no-install-recommends mosquitto-dev libmosquitto-dev
WORKDIR /src
COPY . .
RUN make mosquitto-plugin

FROM debian:bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends mosquitto && rm -rf /var/lib/apt/lists/*
COPY --from=build /src/build/topicacl.so /usr/lib/topicacl/
COPY packaging/mosquitto.conf /etc/mosquitto/mosquitto.conf
RUN sed -i -e '/^#/d' -e 's/^listener .*/listener 1883/' /etc/mosquitto/mosquitto.conf
# Mount policy.lot, users.json and passwords here. Without them the broker does not start.
WORKDIR /etc/topicacl
USER mosquitto
EXPOSE 1883
CMD ["/usr/sbin/mosquitto", "-c", "/etc/mosquitto/mosquitto.conf"]
