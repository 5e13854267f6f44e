# For nfpm, which scripts/dist.sh runs among the files of a Linux archive. There is no
# maintainer script, so installing the package starts, stops and enables nothing.
name: topicacl
arch: ${GOARCH}
version: ${DEB_VERSION}
version_schema: none
section: net
priority: optional
maintainer: The topicacl project
license: Apache-2.0
description: |-
  tools and servers for MQTT topic access policies
  They check, test, time, distribute and enforce policies written as LoT rules.
suggests: [topicacl-mosquitto]
contents:
  - {src: bin/*, dst: /usr/bin/}
  - {src: man/*, dst: /usr/share/man/man1/}
  - {src: completions/bash/*, dst: /usr/share/bash-completion/completions/}
  - {src: completions/zsh/*, dst: /usr/share/zsh/vendor-completions/}
  - {src: completions/fish/*, dst: /usr/share/fish/vendor_completions.d/}
  - {src: systemd/*.service, dst: /lib/systemd/system/}
  - {src: systemd/sysusers.conf, dst: /usr/lib/sysusers.d/topicacl.conf}
  - {src: default/*, dst: /etc/default/, type: config|noreplace}
  # Not under /usr/share/doc, which slim images leave out.
  - {src: examples, dst: /usr/share/topicacl/examples, type: tree}
  - {src: docs, dst: /usr/share/doc/topicacl/docs, type: tree}
  - {src: "*.md", dst: /usr/share/doc/topicacl/}
  - {src: NOTICES, dst: /usr/share/doc/topicacl/NOTICES}
  - {src: LICENSE, dst: /usr/share/doc/topicacl/copyright}
