# The official image as it is, guarded by topicacl. NOT RUN: this file has not been through a
# container engine. Beside it put topicacl-musl.so, and a directory "guarded" that belongs to
# the user 1883 and has policy.lot, users.json and passwords.
services:
  mosquitto:
    image: eclipse-mosquitto:2
    environment:
      LD_PRELOAD: /usr/lib/topicacl-musl.so
    ports:
      - 127.0.0.1:1883:1883
    volumes:
      - ./topicacl-musl.so:/usr/lib/topicacl-musl.so:ro
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./guarded:/etc/topicacl
