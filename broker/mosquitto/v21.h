// What Mosquitto 2.1 adds to the plugin interface. It is declared here, so that a plugin
// built with the headers of either version loads into both.

#include "plugin.h"

// These are null in 2.0.
int mosquitto_plugin_set_info(mosquitto_plugin_id_t *, const char *name, const char *version) __attribute__((weak));
struct mosquitto *mosquitto_client(const char *id) __attribute__((weak));
int mosquitto_subscription_delete(const char *id, const char *filter) __attribute__((weak));

static inline bool v21(void) { return mosquitto_plugin_set_info != NULL; }

enum {
	V21_CONNECT = 11,
	V21_SUBSCRIBE = 12,
	V21_CLIENT_OFFLINE = 28, // in place of DISCONNECT, where the session goes on
	V21_PERSIST_WILL_ADD = 29,
};

// The events' data, as far as it is used.

struct v21_connect {
	void *future;
	struct mosquitto *client;
};

struct v21_subscribe {
	void *future;
	struct mosquitto *client;
	const char *id, *filter;
};

struct v21_tick {
	void *future;
	long now_ns, next_ms;
};

struct v21_will {
	void *future;
	const char *id;
	void *payload;
	char *topic;
	mosquitto_property *properties;
	uint32_t payload_len;
	uint8_t qos;
	bool retain;
};
