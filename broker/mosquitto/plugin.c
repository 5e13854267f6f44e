//go:build mosquitto

// Mosquitto's entry points and events. All of them come on its one thread.

#include <stdatomic.h>
#include <string.h>

#include "_cgo_export.h"
#include "signals.h"

static atomic_bool log_waits;

void topicacl_log_waits(void) { atomic_store(&log_waits, true); }

void topicacl_log(int level, const char *line) { mosquitto_log_printf(level, "topicacl: %s", line); }

void topicacl_reply(const char *id, const char *topic, const void *payload, int len)
{
	// mosquitto_broker_publish_copy would upset the count behind memory_limit.
	void *copy = mosquitto_malloc(len);
	if (copy == NULL) {
		return;
	}
	memcpy(copy, payload, len);
	if (mosquitto_broker_publish(id, topic, len, copy, 0, false, NULL) != MOSQ_ERR_SUCCESS) {
		mosquitto_free(copy);
	}
}

// before_go comes before each call into Go from an event.
static void before_go(void)
{
	static bool handlers_moved;
	if (!handlers_moved) {
		handlers_moved = topicacl_move_handlers();
	}
}

// flush_log runs on ticks and, as there are none with per_listener_settings, after
// other events too.
static void flush_log(void)
{
	if (atomic_load_explicit(&log_waits, memory_order_relaxed) && atomic_exchange(&log_waits, false)) {
		before_go();
		topicaclFlushLog();
	}
}

static struct request request_for(void *instance, const struct mosquitto *client, const char *topic, int access)
{
	before_go();
	const char *user = mosquitto_client_username(client), *id = mosquitto_client_id(client);
	return (struct request){
		.instance = (uintptr_t)instance, .address = (uintptr_t)client,
		.user = user, .user_len = user ? strlen(user) : 0,
		.id = id, .id_len = id ? strlen(id) : 0,
		.topic = topic, .topic_len = topic ? strlen(topic) : 0,
		.access = access,
	};
}

static int on_acl_check(int event, void *data, void *instance)
{
	struct mosquitto_evt_acl_check *e = data;
	if (e->access == MOSQ_ACL_UNSUBSCRIBE) {
		return MOSQ_ERR_SUCCESS;
	}
	struct request r = request_for(instance, e->client, e->topic, e->access);
	bool allowed = topicaclCheck(&r);
	// A log line may itself be published, which must not start within a delivery.
	if (e->access != MOSQ_ACL_READ) {
		flush_log();
	}
	return allowed ? MOSQ_ERR_SUCCESS : MOSQ_ERR_ACL_DENIED;
}

// Success here would admit the client without its password, so it is never returned.
static int on_basic_auth(int event, void *data, void *instance)
{
	struct mosquitto_evt_basic_auth *e = data;
	struct request r = request_for(instance, e->client, NULL, 0);
	bool allowed = topicaclConnect(&r);
	flush_log();
	return allowed ? MOSQ_ERR_PLUGIN_DEFER : MOSQ_ERR_AUTH;
}

static int on_control(int event, void *data, void *instance)
{
	struct mosquitto_evt_control *e = data;
	struct request r = request_for(instance, e->client, NULL, 0);
	topicaclCommand(&r, (void *)e->payload, e->payloadlen);
	flush_log();
	return MOSQ_ERR_SUCCESS;
}

static int on_disconnect(int event, void *data, void *instance)
{
	struct mosquitto_evt_disconnect *e = data;
	struct request r = request_for(instance, e->client, NULL, 0);
	topicaclForget(&r);
	flush_log();
	return MOSQ_ERR_SUCCESS;
}

// Any other result would keep later plugins from reloading, and an error would leave
// the broker without its password file.
static int on_reload(int event, void *data, void *instance)
{
	before_go();
	topicaclReload((uintptr_t)instance);
	flush_log();
	return MOSQ_ERR_PLUGIN_DEFER;
}

static int on_tick(int event, void *data, void *instance)
{
	flush_log();
	return MOSQ_ERR_SUCCESS;
}

static const struct {
	int event;
	MOSQ_FUNC_generic_callback callback;
} events[] = {
	{MOSQ_EVT_ACL_CHECK, on_acl_check},
	{MOSQ_EVT_BASIC_AUTH, on_basic_auth},
	{MOSQ_EVT_CONTROL, on_control},
	{MOSQ_EVT_DISCONNECT, on_disconnect},
	{MOSQ_EVT_RELOAD, on_reload},
	{MOSQ_EVT_TICK, on_tick},
};
enum { event_count = sizeof events / sizeof *events };

// A registration is one "plugin" line of the configuration.
struct registration {
	mosquitto_plugin_id_t *identifier;
	uintptr_t instance;
	char *command_topic;
};

int mosquitto_plugin_version(int count, const int *versions)
{
	topicacl_restore_mask();
	for (int i = 0; i < count; i++) {
		if (versions[i] == 5) {
			return 5;
		}
	}
	return -1;
}

int mosquitto_plugin_init(mosquitto_plugin_id_t *identifier, void **userdata, struct mosquitto_opt *options, int count)
{
	struct registration *reg = calloc(1, sizeof *reg);
	if (reg == NULL) {
		return MOSQ_ERR_NOMEM;
	}
	*userdata = reg;
	reg->identifier = identifier;
	reg->command_topic = topicaclCommandTopic();
	reg->instance = topicaclOpen(options, count);
	flush_log();

	// After an error Mosquitto exits.
	int rc = reg->instance ? MOSQ_ERR_SUCCESS : MOSQ_ERR_INVAL;
	for (size_t i = 0; i < event_count && rc == MOSQ_ERR_SUCCESS; i++) {
		rc = mosquitto_callback_register(identifier, events[i].event, events[i].callback, reg->command_topic, (void *)reg->instance);
	}
	if (rc == MOSQ_ERR_ALREADY_EXISTS) {
		topicacl_log(MOSQ_LOG_ERR, "the plugin is loaded twice; give each listener its own only with per_listener_settings");
	}
	return rc;
}

int mosquitto_plugin_cleanup(void *userdata, struct mosquitto_opt *options, int count)
{
	struct registration *reg = userdata;
	for (size_t i = 0; i < event_count; i++) {
		mosquitto_callback_unregister(reg->identifier, events[i].event, events[i].callback, reg->command_topic);
	}
	before_go();
	topicaclClose(reg->instance);
	flush_log();
	free(reg->command_topic);
	free(reg);
	return MOSQ_ERR_SUCCESS;
}
