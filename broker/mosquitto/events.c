//go:build mosquitto

// Mosquitto's events. They come on its own thread, except that an http_api listener
// asks on_basic_auth and on_acl_check from another. Such a call touches none of the
// state here, and calls nothing of Mosquitto's that is not a getter.

#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

#include "_cgo_export.h"
#include "events.h"
#include "signals.h"
#include "v21.h"

static pthread_t own_thread;
static atomic_bool woken; // Go has work for Mosquitto's thread
static bool replies_wait;
static bool ticking; // 2.0.11 has no ticks with per_listener_settings
static const struct mosquitto *leaving;

// passed is the request that an instance has just allowed. The event that follows it looks
// here to learn whether that instance was asked at all.
//
// Some requests have no such event, as a will has not, and the next client may get the same
// address. So a new connection clears this, and a command is a kind of its own, which in 2.1
// always has its event.
static struct passed {
	uintptr_t instance;
	const struct mosquitto *client;
	enum kind { NOTHING, MESSAGE, SUBSCRIPTION, COMMAND } kind;
} passed;

void topicacl_claim_thread(void) { own_thread = pthread_self(); }

void topicacl_wake(void) { atomic_store(&woken, true); }

static bool on_own_thread(void) { return pthread_equal(pthread_self(), own_thread); }

// before_go comes before each call into Go on Mosquitto's thread.
static void before_go(void)
{
	static bool handlers_moved;
	if (!handlers_moved) {
		handlers_moved = topicacl_move_handlers();
	}
}

void topicacl_flush(void)
{
	before_go();
	if (atomic_exchange(&woken, false) || replies_wait) {
		replies_wait = topicaclFlush();
	}
}

// A log line may itself be published, which is safest between events.
static void flush_for_want_of_ticks(const struct request *r)
{
	if (!r->elsewhere && !ticking) {
		topicacl_flush();
	}
}

static struct request request_for(void *instance, const struct mosquitto *client, const char *topic, int access)
{
	const char *user = mosquitto_client_username(client), *id = mosquitto_client_id(client);
	const char *address = mosquitto_client_address(client);
	struct request r = {
		.instance = (uintptr_t)instance, .connection = (uintptr_t)client,
		.user = user, .user_len = user ? strlen(user) : 0,
		.id = id, .id_len = id ? strlen(id) : 0,
		.address = address, .address_len = address ? strlen(address) : 0,
		.topic = topic, .topic_len = topic ? strlen(topic) : 0,
		.access = access, .elsewhere = !on_own_thread(),
	};
	if (!r.elsewhere) {
		before_go();
		r.leaving = client == leaving;
		leaving = NULL;
	}
	return r;
}

static enum kind kind_of(const struct request *r)
{
	if (r->access == MOSQ_ACL_SUBSCRIBE) {
		return SUBSCRIPTION;
	}
	if (strncmp(r->topic, "$CONTROL/", strlen("$CONTROL/")) != 0) {
		return MESSAGE;
	}
	return r->command ? COMMAND : NOTHING;
}

static int on_acl_check(int event, void *data, void *instance)
{
	struct mosquitto_evt_acl_check *e = data;
	struct request r = request_for(instance, e->client, e->topic, e->access);
	if (e->access == MOSQ_ACL_UNSUBSCRIBE) {
		topicaclUnsubscribed(&r);
		return MOSQ_ERR_SUCCESS;
	}
	r.payload = e->payload, r.payload_len = e->payloadlen, r.qos = e->qos, r.retain = e->retain;
	int rc = topicaclCheck(&r);
	if (e->access != MOSQ_ACL_READ && !r.elsewhere) {
		flush_for_want_of_ticks(&r);
		passed = (struct passed){r.instance, e->client, rc == MOSQ_ERR_SUCCESS ? kind_of(&r) : NOTHING};
	}
	return rc;
}

// take_pass reports whether the instance has just allowed this request.
static bool take_pass(uintptr_t instance, const struct mosquitto *client, enum kind kind)
{
	bool taken = passed.instance == instance && passed.client == client && passed.kind == kind;
	if (taken) {
		passed.kind = NOTHING;
	}
	return taken;
}

// Mosquitto asks no ACL about a bridge that it has made itself, which has no listener.
static bool own_bridge(const struct mosquitto *client)
{
	return mosquitto_client_address(client) == NULL && mosquitto_client_port(client) == 0;
}

// on_message and on_subscribe catch what another ACL has allowed before this one could
// be asked.
static int on_message(int event, void *data, void *instance)
{
	struct mosquitto_evt_message *e = data;
	if (take_pass((uintptr_t)instance, e->client, MESSAGE) || own_bridge(e->client)) {
		return MOSQ_ERR_SUCCESS;
	}
	struct request r = request_for(instance, e->client, e->topic, MOSQ_ACL_WRITE);
	r.payload = e->payload, r.payload_len = e->payloadlen, r.qos = e->qos, r.retain = e->retain;
	return topicaclOverridden(&r);
}

// An error here ends the connection. There is no way to refuse one filter.
static int on_subscribe(int event, void *data, void *instance)
{
	struct v21_subscribe *e = data;
	if (own_bridge(e->client)) {
		return MOSQ_ERR_SUCCESS;
	}
	struct request r = request_for(instance, e->client, e->filter, MOSQ_ACL_SUBSCRIBE);
	int rc = take_pass(r.instance, e->client, SUBSCRIPTION) ? MOSQ_ERR_SUCCESS : topicaclOverridden(&r);
	if (rc == MOSQ_ERR_SUCCESS) {
		topicaclSubscribed(&r);
	}
	return rc;
}

// Success here would admit the client without its password, so it is never returned.
static int on_basic_auth(int event, void *data, void *instance)
{
	struct mosquitto_evt_basic_auth *e = data;
	struct request r = request_for(instance, e->client, NULL, 0);
	bool allowed = topicaclConnect(&r);
	flush_for_want_of_ticks(&r);
	return allowed ? MOSQ_ERR_PLUGIN_DEFER : MOSQ_ERR_AUTH;
}

// on_connect also sees the clients that on_basic_auth was not asked about.
static int on_connect(int event, void *data, void *instance)
{
	struct v21_connect *e = data;
	struct request r = request_for(instance, e->client, NULL, 0);
	passed.kind = NOTHING;
	if (!topicaclConnected(&r, mosquitto_client_clean_session(e->client))) {
		mosquitto_kick_client_by_clientid(r.id, false);
	}
	return MOSQ_ERR_SUCCESS;
}

// In 2.1 one callback gets the commands of every listener, guarded or not. So a command
// goes to the instance that has just let this very message through, if there is one.
static int on_control(int event, void *data, void *instance)
{
	struct mosquitto_evt_control *e = data;
	bool guarded = take_pass(passed.instance, e->client, COMMAND);
	struct request r = request_for(guarded ? (void *)passed.instance : instance, e->client, NULL, 0);
	r.payload = e->payload, r.payload_len = e->payloadlen;
	if (guarded) {
		topicaclCommand(&r, !ticking);
		replies_wait = true;
	} else {
		topicaclRefuseCommand(&r);
	}
	topicacl_flush();
	return MOSQ_ERR_SUCCESS;
}

static int on_disconnect(int event, void *data, void *instance)
{
	struct mosquitto_evt_disconnect *e = data;
	struct request r = request_for(instance, e->client, NULL, 0);
	topicaclForget(&r);
	flush_for_want_of_ticks(&r);
	leaving = e->reason == MOSQ_ERR_SUCCESS ? NULL : e->client;
	return MOSQ_ERR_SUCCESS;
}

// After a restart persist-sqlite publishes the wills that it has, and asks no one. It
// comes after this callback, shares its data, and does not store a will without a topic.
static int on_will_stored(int event, void *data, void *instance)
{
	struct v21_will *e = data;
	if (e->topic != NULL) {
		struct request r = request_for(instance, mosquitto_client(e->id), e->topic, MOSQ_ACL_WRITE);
		r.retain = e->retain;
		if (!r.connection || !topicaclWill(&r)) {
			e->topic = NULL;
		}
	}
	return MOSQ_ERR_SUCCESS;
}

// In 2.1 anything but success stops the broker. In 2.0 anything but DEFER keeps later
// plugins from reloading, and an error leaves the broker without its password file.
static int on_reload(int event, void *data, void *instance)
{
	before_go();
	bool safe = topicaclReload((uintptr_t)instance, v21());
	topicacl_flush();
	if (!v21()) {
		return MOSQ_ERR_PLUGIN_DEFER;
	}
	return safe ? MOSQ_ERR_SUCCESS : MOSQ_ERR_INVAL;
}

static int on_tick(int event, void *data, void *instance)
{
	ticking = true;
	passed.kind = NOTHING;
	leaving = NULL;
	topicacl_flush();
	if (v21()) { // It may otherwise sleep for a day. 2.0 wakes every 100 ms.
		((struct v21_tick *)data)->next_ms = replies_wait ? 10 : 100;
	}
	return MOSQ_ERR_SUCCESS;
}

const struct event topicacl_events[] = {
	{MOSQ_EVT_ACL_CHECK, on_acl_check, ALWAYS},
	{MOSQ_EVT_BASIC_AUTH, on_basic_auth, ALWAYS},
	{MOSQ_EVT_CONTROL, on_control, ALWAYS},
	{MOSQ_EVT_DISCONNECT, on_disconnect, ALWAYS},
	{MOSQ_EVT_RELOAD, on_reload, ALWAYS},
	{MOSQ_EVT_TICK, on_tick, ALWAYS},
	{MOSQ_EVT_MESSAGE, on_message, IN_V21},
	{V21_SUBSCRIBE, on_subscribe, IN_V21},
	{V21_CONNECT, on_connect, IN_V21},
	{V21_CLIENT_OFFLINE, on_disconnect, IN_V21},
	{V21_PERSIST_WILL_ADD, on_will_stored, IF_WILLS_ARE_STORED},
	{0},
};
