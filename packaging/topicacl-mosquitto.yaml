# For nfpm, which scripts/dist.sh runs. There is no maintainer script and nothing under
# /etc, so installing the package changes no broker, now or at its next start.
name: topicacl-mosquitto
arch: ${GOARCH}
version: ${DEB_VERSION}
version_schema: none
section: net
priority: optional
maintainer: The topicacl project
license: Apache-2.0
description: |-
  topic access control plugin for the Mosquitto MQTT broker
  It enforces a policy of LoT rules on each connection, subscription and message.
depends: ["libc6 (>= ${GLIBC})"]
# With no version, and not a dependency, which could upgrade and restart the broker.
recommends: [mosquitto, mosquitto-clients]
suggests: [topicacl]
contents:
  - {src: topicacl.so, dst: /usr/lib/topicacl/topicacl.so, file_info: {mode: 0644}}
  # Not under /usr/share/doc, which slim images leave out.
  - {src: mosquitto.conf, dst: /usr/share/topicacl-mosquitto/example/mosquitto.conf}
  - {src: examples/policy.lot, dst: /usr/share/topicacl-mosquitto/example/policy.lot}
  - {src: examples/users.json, dst: /usr/share/topicacl-mosquitto/example/users.json}
  - {src: docs, dst: /usr/share/doc/topicacl-mosquitto/docs, type: tree}
  - {src: NOTICES, dst: /usr/share/doc/topicacl-mosquitto/NOTICES}
  - {src: LICENSE, dst: /usr/share/doc/topicacl-mosquitto/copyright}
