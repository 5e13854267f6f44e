// What the Go and C halves share. Everything but topicacl_wake is for Mosquitto's
// own thread.

#ifndef TOPICACL_PLUGIN_H
#define TOPICACL_PLUGIN_H

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/types.h>

#include <mosquitto.h>
#include <mosquitto_broker.h>
#include <mosquitto_plugin.h>

// A request is a client's names and address, and a message, valid until the call returns. The
// lengths are taken in C because a call from Go back into C costs more than a check.
struct request {
	uintptr_t instance, connection;
	uintptr_t certificate; // see topicacl_certificate
	const char *user, *id, *address, *topic;
	size_t user_len, id_len, address_len, topic_len;
	const void *payload;
	uint32_t payload_len;
	int access;
	uint8_t qos;
	bool retain;
	bool restored;  // its session comes from disk, and has had no connection since
	bool leaving;   // its connection has just broken, so a publish is its will
	bool command;   // is set by Go: the topic is the command topic
	bool elsewhere; // it comes from a thread that is not Mosquitto's own
};

// A stance is what plugin.Stance says of one line that loads the plugin in audit mode.
struct stance {
	uintptr_t instance;
	int line, answer;
	bool absent, alone, named;
};

void topicacl_log(int level, const char *line);
void topicacl_wake(void);
bool topicacl_clean_session(uintptr_t connection);
bool topicacl_disconnect(const char *id);
const char *topicacl_owner(const char *id);
void topicacl_unsubscribe(const char *id, const char *filter);
void topicacl_publish(const char *id, const char *topic, const void *payload, int len, bool retain);

#endif
