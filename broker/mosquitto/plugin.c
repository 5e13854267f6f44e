//go:build mosquitto

// The plugin's entry points, and the calls that Go makes into Mosquitto.

#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "_cgo_export.h"
#include "events.h"
#include "musl.h"
#include "signals.h"
#include "v21.h"

void topicacl_log(int level, const char *line) { mosquitto_log_printf(level, "topicacl: %s", line); }

// With no id, the message goes to every subscriber.
void topicacl_publish(const char *id, const char *topic, const void *payload, int len, bool retain)
{
	// mosquitto_broker_publish_copy would upset the count behind memory_limit.
	void *copy = NULL;
	if (len > 0) {
		if ((copy = mosquitto_malloc(len)) == NULL) {
			return;
		}
		memcpy(copy, payload, len);
	}
	if (mosquitto_broker_publish(id, topic, len, copy, 0, retain, NULL) != MOSQ_ERR_SUCCESS) {
		mosquitto_free(copy);
	}
}

bool topicacl_clean_session(uintptr_t connection) { return mosquitto_client_clean_session((struct mosquitto *)connection); }

// Without its will, Mosquitto would take an offline session for one that has just left.
bool topicacl_disconnect(const char *id) { return mosquitto_kick_client_by_clientid(id, true) == MOSQ_ERR_SUCCESS; }

static void exit_with_error(void)
{
	fflush(NULL);
	_exit(EXIT_FAILURE);
}

void topicacl_stop(void)
{
	atexit(exit_with_error);
	raise(SIGTERM);
}

// These two are for 2.1. The owner is NULL if there is no such session.
const char *topicacl_owner(const char *id)
{
	const struct mosquitto *client = mosquitto_client(id);
	const char *user = mosquitto_client_username(client);
	return client && !user ? "" : user;
}

void topicacl_unsubscribe(const char *id, const char *filter) { mosquitto_subscription_delete(id, filter); }

// A registration is one line of the configuration that loads the plugin.
struct registration {
	mosquitto_plugin_id_t *identifier;
	uintptr_t instance; // 0 if it could not be opened
	char *command_topic;
	const struct event *events;
	struct stance stance; // in audit mode
};

int mosquitto_plugin_version(int count, const int *versions)
{
	if (!topicacl_start_go()) {
		return -1;
	}
	topicacl_restore_mask();
	for (int i = 0; i < count; i++) {
		if (versions[i] == 5) {
			return 5;
		}
	}
	return -1;
}

static int register_events(struct registration *reg, bool wills_are_stored)
{
	reg->stance.instance = reg->instance;
	bool audits = topicaclStance(reg->instance, &reg->stance);
	void *data = audits ? &reg->stance : (void *)reg->instance;
	reg->events = audits ? topicacl_audit_events : topicacl_events;
	for (const struct event *e = reg->events; e->callback; e++) {
		if ((e->when == IN_V21 && !v21()) || (e->when == IF_WILLS_ARE_STORED && !wills_are_stored) ||
		    (e->when == UNLESS_ABSENT && reg->stance.absent)) {
			continue;
		}
		int rc = mosquitto_callback_register(reg->identifier, e->number, e->callback, reg->command_topic, data);
		if (rc == MOSQ_ERR_ALREADY_EXISTS && e->number == MOSQ_EVT_CONTROL && v21()) {
			continue; // The first registration serves all.
		}
		if (rc == MOSQ_ERR_ALREADY_EXISTS) {
			topicacl_log(MOSQ_LOG_ERR, v21() ? "a listener has the same plugin_use twice"
			                                 : "the plugin is loaded twice; give each listener its own only with per_listener_settings");
		}
		if (rc != MOSQ_ERR_SUCCESS) {
			return rc;
		}
	}
	return MOSQ_ERR_SUCCESS;
}

// After an error Mosquitto exits, and 2.1 calls mosquitto_plugin_cleanup first.
int mosquitto_plugin_init(mosquitto_plugin_id_t *identifier, void **userdata, struct mosquitto_opt *options, int count)
{
	struct registration *reg = *userdata = calloc(1, sizeof *reg);
	if (reg == NULL) {
		return MOSQ_ERR_NOMEM;
	}
	topicacl_claim_thread();
	if (v21()) {
		char *version = topicaclVersion();
		mosquitto_plugin_set_info(identifier, "topicacl", version);
		free(version);
	}
	bool wills_are_stored = false;
	reg->identifier = identifier;
	reg->command_topic = topicaclCommandTopic();
	reg->instance = topicaclOpen(options, count, v21(), &wills_are_stored);
	topicacl_flush();
	return reg->instance ? register_events(reg, wills_are_stored) : MOSQ_ERR_INVAL;
}

int mosquitto_plugin_cleanup(void *userdata, struct mosquitto_opt *options, int count)
{
	struct registration *reg = userdata;
	if (reg == NULL) {
		return MOSQ_ERR_SUCCESS;
	}
	if (reg->instance) {
		for (const struct event *e = reg->events; e->callback; e++) {
			mosquitto_callback_unregister(reg->identifier, e->number, e->callback, reg->command_topic);
		}
		topicacl_flush();
		topicaclClose(reg->instance);
		topicacl_flush();
	}
	free(reg->command_topic);
	free(reg);
	return MOSQ_ERR_SUCCESS;
}
