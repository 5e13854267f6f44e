// A stand-in for Mosquitto 2.0, for scripts/check-musl.sh. Like the broker it drops its privileges
// and forks before it loads the plugin, and sets its signal handlers afterwards.
//
//	host -c CONFIGURATION PLUGIN POLICY

#include <dlfcn.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include <mosquitto.h>
#include <mosquitto_broker.h>
#include <mosquitto_plugin.h>

#define REQUIRE(holds) ((holds) ? (void)0 : (fprintf(stderr, "host.c:%d: not so: %s\n", __LINE__, #holds), exit(1)))

struct mosquitto {
	const char *user;
};

static struct {
	MOSQ_FUNC_generic_callback call;
	void *data;
} callbacks[32];

static char reply[256];
static volatile sig_atomic_t caught;

int mosquitto_callback_register(mosquitto_plugin_id_t *id, int event, MOSQ_FUNC_generic_callback call, const void *topic, void *data)
{
	callbacks[event].call = call;
	callbacks[event].data = data;
	return MOSQ_ERR_SUCCESS;
}

int mosquitto_broker_publish(const char *id, const char *topic, int len, void *payload, int qos, bool retain, mosquitto_property *properties)
{
	snprintf(reply, sizeof reply, "%.*s", len, (char *)payload);
	free(payload);
	return MOSQ_ERR_SUCCESS;
}

void mosquitto_log_printf(int level, const char *format, ...)
{
	va_list args;
	va_start(args, format);
	vprintf(format, args);
	va_end(args);
	puts("");
}

int mosquitto_callback_unregister(mosquitto_plugin_id_t *id, int event, MOSQ_FUNC_generic_callback call, const void *topic) { return 0; }
int mosquitto_kick_client_by_clientid(const char *id, bool will) { return MOSQ_ERR_NOT_FOUND; }
const char *mosquitto_client_username(const struct mosquitto *c) { return c->user; }
const char *mosquitto_client_id(const struct mosquitto *c) { return c->user; }
const char *mosquitto_client_address(const struct mosquitto *c) { return "127.0.0.1"; }
int mosquitto_client_protocol_version(const struct mosquitto *c) { return 5; }
bool mosquitto_client_clean_session(const struct mosquitto *c) { return true; }
void *mosquitto_malloc(size_t size) { return malloc(size); }
void mosquitto_free(void *memory) { free(memory); }

static int fire(int event, void *data) { return callbacks[event].call(event, data, callbacks[event].data); }

static bool may_publish(struct mosquitto *client, const char *topic)
{
	return fire(MOSQ_EVT_ACL_CHECK, &(struct mosquitto_evt_acl_check){.client = client, .topic = topic, .access = MOSQ_ACL_WRITE}) == MOSQ_ERR_SUCCESS;
}

static void command(struct mosquitto *client, const char *text)
{
	REQUIRE(may_publish(client, "$CONTROL/topicacl/v1"));
	fire(MOSQ_EVT_CONTROL, &(struct mosquitto_evt_control){.client = client, .payload = text, .payloadlen = strlen(text)});
}

static void catch(int signal) { caught = signal; }

static void serve(const char *policy)
{
	struct mosquitto ana = {"ana"}, bob = {"bob"};
	signal(SIGHUP, catch);
	signal(SIGTERM, catch);
	REQUIRE(may_publish(&ana, "a") && !may_publish(&bob, "a") && !may_publish(&bob, "b"));

	command(&ana, "-addRule DEFINE RULE B WITH PRIORITY 1 FOR Publish TO TOPIC \"b\" ALLOW");
	REQUIRE(strstr(reply, "\"ok\":true") && may_publish(&bob, "b"));

	FILE *file = fopen(policy, "w");
	REQUIRE(file && fputs("DEFINE RULE C WITH PRIORITY 1 FOR Publish TO TOPIC \"c\" ALLOW\n", file) >= 0 && fclose(file) == 0);
	REQUIRE(kill(getpid(), SIGHUP) == 0 && caught == SIGHUP);
	fire(MOSQ_EVT_RELOAD, &(struct mosquitto_evt_reload){0});
	for (int i = 0; i < 100000; i++) { // enough denials for the collector's threads to run
		REQUIRE(may_publish(&bob, "c") && !may_publish(&bob, "b"));
	}
	REQUIRE(kill(getpid(), SIGTERM) == 0 && caught == SIGTERM);
}

int main(int argc, char **argv)
{
	enum { nobody = 65534 };
	REQUIRE(argc == 5 && (getuid() != 0 || setuid(nobody) == 0));
	int status;
	if (fork() != 0) {
		REQUIRE(wait(&status) > 0 && WIFEXITED(status));
		return WEXITSTATUS(status);
	}
	alarm(60);
	void *library = dlopen(argv[3], RTLD_NOW | RTLD_GLOBAL), *instance;
	if (library == NULL) {
		puts(dlerror());
		return 1;
	}
	__typeof__(mosquitto_plugin_version) *version = dlsym(library, "mosquitto_plugin_version");
	__typeof__(mosquitto_plugin_init) *init = dlsym(library, "mosquitto_plugin_init");
	__typeof__(mosquitto_plugin_cleanup) *cleanup = dlsym(library, "mosquitto_plugin_cleanup");
	struct mosquitto_opt option = {"policy", argv[4]};
	REQUIRE(version(1, (int[]){5}) == 5 && init(NULL, &instance, &option, 1) == MOSQ_ERR_SUCCESS);
	serve(argv[4]);
	REQUIRE(cleanup(instance, &option, 1) == MOSQ_ERR_SUCCESS && dlclose(library) == 0);
	return 0;
}
