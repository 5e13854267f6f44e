// What plugin.go may call. Everything but topicacl_log_waits is for Mosquitto's
// own thread.

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/types.h>

#include <mosquitto.h>
#include <mosquitto_broker.h>
#include <mosquitto_plugin.h>

// A request is a client's names and a topic, valid until the call returns. The
// lengths are taken in C because a call from Go back into C costs more than a check.
struct request {
	uintptr_t instance, address;
	const char *user, *id, *topic;
	size_t user_len, id_len, topic_len;
	int access;
};

void topicacl_log(int level, const char *line);
void topicacl_log_waits(void);
void topicacl_reply(const char *id, const char *topic, const void *payload, int len);
