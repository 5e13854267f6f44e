//go:build mosquitto

// Mosquitto's events. They come on its own thread, except that an http_api listener
// asks on_basic_auth and on_acl_check from another. Such a call touches none of the
// state here, and calls nothing of Mosquitto's that is not a getter.

#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

#include "_cgo_export.h"
#include "certificate.h"
#include "events.h"
#include "signals.h"
#include "v21.h"

static pthread_t own_thread;
static atomic_bool woken; // Go has work for Mosquitto's thread
static bool work_waits;   // and will have more
static bool ticking;      // 2.0.11 has no ticks with per_listener_settings
static const struct mosquitto *leaving;

// A caller is a connection, and the instance that guards it.
struct caller {
	uintptr_t instance;
	const struct mosquitto *client;
};

// commanding has just been allowed to send a command. In 2.1 one callback gets the commands of
// every listener, guarded or not, and looks here to learn whose it has.
static struct caller commanding;

// arriving has passed on_basic_auth in 2.0, which has no event for what becomes of it.
static struct caller arriving;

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

static bool has_work(void)
{
	before_go();
	return atomic_exchange(&woken, false) || work_waits;
}

void topicacl_flush(void)
{
	if (has_work()) {
		work_waits = topicaclFlush();
	}
}

// enforce is topicacl_flush where clients may be disconnected, but for the present one.
static void enforce(const struct mosquitto *present)
{
	static bool enforcing;
	if (!enforcing && has_work()) {
		enforcing = true;
		topicaclEnforce((uintptr_t)present, !ticking);
		work_waits = topicaclFlush();
		enforcing = false;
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
		r.restored = !address && mosquitto_client_protocol_version(client) == 0;
		r.certificate = topicacl_certificate(client);
		r.leaving = client == leaving;
		if (access != MOSQ_ACL_READ) {
			leaving = NULL;
		}
	}
	return r;
}

static void connected(struct caller c)
{
	struct request r = request_for((void *)c.instance, c.client, NULL, 0);
	topicaclConnected(&r);
}

// arrive is for when authentication is over. A client that failed it has lost its id, or else has
// gone to on_disconnect, before which Mosquitto frees no client.
static void arrive(void)
{
	struct caller c = arriving;
	arriving.client = NULL;
	if (c.client && mosquitto_client_id(c.client)) {
		connected(c);
	}
}

static int on_acl_check(int event, void *data, void *instance)
{
	struct mosquitto_evt_acl_check *e = data;
	if (!v21() && e->client == arriving.client) {
		arrive();
	}
	struct request r = request_for(instance, e->client, e->topic, e->access);
	r.payload = e->payload, r.payload_len = e->payloadlen, r.qos = e->qos, r.retain = e->retain;
	int rc = topicaclCheck(&r);
	if (e->access != MOSQ_ACL_READ && !r.elsewhere) {
		if (!ticking && r.address) {
			enforce(e->client);
		}
		commanding = (struct caller){r.instance, rc == MOSQ_ERR_SUCCESS && r.command ? e->client : NULL};
	}
	return rc;
}

// Success here would admit the client without its password, so it is never returned.
static int on_basic_auth(int event, void *data, void *instance)
{
	struct mosquitto_evt_basic_auth *e = data;
	if (!v21()) {
		arrive();
	}
	struct request r = request_for(instance, e->client, NULL, 0);
	bool arrives = false, allowed = topicaclAdmit(&r, &arrives);
	if (!r.elsewhere && !ticking) {
		topicacl_flush();
	}
	if (arrives && !v21()) {
		arriving = (struct caller){r.instance, e->client};
	}
	return allowed ? MOSQ_ERR_PLUGIN_DEFER : MOSQ_ERR_AUTH;
}

// on_connect also sees the clients that on_basic_auth was not asked about.
static int on_connect(int event, void *data, void *instance)
{
	commanding.client = NULL;
	connected((struct caller){(uintptr_t)instance, ((struct v21_connect *)data)->client});
	return MOSQ_ERR_SUCCESS;
}

static int on_control(int event, void *data, void *instance)
{
	struct mosquitto_evt_control *e = data;
	bool guarded = commanding.client == e->client;
	commanding.client = NULL;
	struct request r = request_for(guarded ? (void *)commanding.instance : instance, e->client, NULL, 0);
	r.payload = e->payload, r.payload_len = e->payloadlen;
	if (guarded) {
		topicaclCommand(&r, v21(), ticking);
		work_waits = true;
	} else {
		topicaclRefuseCommand(&r);
	}
	if (ticking) {
		topicacl_flush();
	} else {
		enforce(e->client);
	}
	return MOSQ_ERR_SUCCESS;
}

static int on_disconnect(int event, void *data, void *instance)
{
	struct mosquitto_evt_disconnect *e = data;
	// A refused client is marked clean. One that was admitted, and is clean too, has left no trace.
	if (e->client == arriving.client && mosquitto_client_clean_session(e->client)) {
		arriving.client = NULL;
	}
	arrive();
	struct request r = request_for(instance, e->client, NULL, 0);
	topicaclDisconnected(&r);
	if (!ticking) {
		topicacl_flush();
	}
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
	arrive();
	bool safe = topicaclReload((uintptr_t)instance);
	enforce(NULL);
	if (v21()) {
		return safe ? MOSQ_ERR_SUCCESS : MOSQ_ERR_INVAL;
	}
	if (!safe) {
		topicacl_stop();
	}
	return MOSQ_ERR_PLUGIN_DEFER;
}

static int on_tick(int event, void *data, void *instance)
{
	ticking = true;
	commanding.client = leaving = NULL;
	arrive();
	enforce(NULL);
	if (v21()) { // It may otherwise sleep for a day. 2.0 wakes every 100 ms.
		((struct v21_tick *)data)->next_ms = work_waits ? 1 : 20;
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
	{V21_CONNECT, on_connect, IN_V21},
	{V21_CLIENT_OFFLINE, on_disconnect, IN_V21},
	{V21_PERSIST_WILL_ADD, on_will_stored, IF_WILLS_ARE_STORED},
	{0},
};

// Audit mode has its own events, none of which changes what Mosquitto does but for rule commands.

static bool awaiting; // Go may hold a request whose event has not come

static void *instance_of(const struct stance *s) { return (void *)s->instance; }

static int on_audit_check(int event, void *data, void *stance)
{
	struct mosquitto_evt_acl_check *e = data;
	struct stance *s = stance;
	struct request r = request_for(instance_of(s), e->client, e->topic, e->access);
	r.retain = e->retain;
	if (!ticking && e->topic[0] != '$') {
		r.leaving = false; // It may as well be a new connection in the old one's memory.
	}
	int rc = topicaclAudit(&r, s, v21());
	if (e->access != MOSQ_ACL_READ && !r.elsewhere) {
		awaiting = awaiting || !s->alone;
		if (!ticking) {
			topicacl_flush();
		}
		commanding = (struct caller){r.instance, rc == MOSQ_ERR_SUCCESS && r.command ? e->client : NULL};
	}
	return rc;
}

static int passed(const struct stance *s, const struct mosquitto *client, const char *topic, int access, bool retain)
{
	if (!s->alone) {
		struct request r = request_for(instance_of(s), client, topic, access);
		r.retain = retain;
		topicaclPassed(&r);
	}
	return MOSQ_ERR_SUCCESS;
}

static int on_audit_message(int event, void *data, void *stance)
{
	struct mosquitto_evt_message *e = data;
	return passed(stance, e->client, e->topic, MOSQ_ACL_WRITE, e->retain);
}

static int on_audit_subscribe(int event, void *data, void *stance)
{
	struct v21_subscribe *e = data;
	return passed(stance, e->client, e->filter, MOSQ_ACL_SUBSCRIBE, false);
}

static int on_audit_connect(int event, void *data, void *stance)
{
	commanding.client = NULL;
	struct request r = request_for(instance_of(stance), ((struct v21_connect *)data)->client, NULL, 0);
	topicaclGreet(&r, false);
	return MOSQ_ERR_SUCCESS;
}

// 2.0 tells of a client that has asked nothing only here. One that was refused is marked clean.
static int on_audit_disconnect(int event, void *data, void *stance)
{
	struct mosquitto_evt_disconnect *e = data;
	struct request r = request_for(instance_of(stance), e->client, NULL, 0);
	if (v21() || mosquitto_client_clean_session(e->client)) {
		r.id = NULL;
	}
	topicaclGreet(&r, true);
	return on_disconnect(event, data, instance_of(stance));
}

static int on_audit_control(int event, void *data, void *stance) { return on_control(event, data, instance_of(stance)); }

static int on_audit_reload(int event, void *data, void *stance)
{
	struct stance *s = stance;
	int rc = on_reload(event, data, instance_of(s));
	topicaclStance(s->instance, s);
	return rc;
}

static int on_audit_tick(int event, void *data, void *stance)
{
	if (awaiting) {
		awaiting = false;
		topicaclSettle();
	}
	return on_tick(event, data, instance_of(stance));
}

const struct event topicacl_audit_events[] = {
	{MOSQ_EVT_ACL_CHECK, on_audit_check, UNLESS_ABSENT},
	{MOSQ_EVT_CONTROL, on_audit_control, ALWAYS},
	{MOSQ_EVT_DISCONNECT, on_audit_disconnect, ALWAYS},
	{MOSQ_EVT_MESSAGE, on_audit_message, ALWAYS},
	{MOSQ_EVT_RELOAD, on_audit_reload, ALWAYS},
	{MOSQ_EVT_TICK, on_audit_tick, ALWAYS},
	{V21_CONNECT, on_audit_connect, IN_V21},
	{V21_SUBSCRIBE, on_audit_subscribe, IN_V21},
	{V21_CLIENT_OFFLINE, on_audit_disconnect, IN_V21},
	{0},
};
