// A second plugin, which does to its clients what authentication plugins do.

#include <signal.h>
#include <string.h>

#include <mosquitto.h>
#include <mosquitto_broker.h>
#include <mosquitto_plugin.h>

// This is null before 2.1.
int mosquitto_plugin_set_info(mosquitto_plugin_id_t *, const char *, const char *) __attribute__((weak));

static int on_basic_auth(int event, void *data, void *userdata)
{
	struct mosquitto_evt_basic_auth *e = data;
	if (e->username == NULL || strncmp(e->username, "alias-", 6) != 0) {
		return MOSQ_ERR_PLUGIN_DEFER;
	}
	return mosquitto_set_username(e->client, e->username + 6);
}

static int on_message(int event, void *data, void *userdata)
{
	struct mosquitto_evt_message *e = data;
	return strcmp(e->topic, "open/rename") == 0 ? mosquitto_set_username(e->client, e->payload) : MOSQ_ERR_SUCCESS;
}

static int on_reload(int event, void *data, void *userdata)
{
	int count = 0, signals[] = {SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGUSR2};
	for (int i = 0; i < 5; i++) {
		struct sigaction action;
		count += sigaction(signals[i], NULL, &action) == 0 && (action.sa_flags & SA_ONSTACK);
	}
#ifdef SIGRTMIN
	struct sigaction rotate;
	if (sigaction(SIGRTMIN, NULL, &rotate) == 0 && rotate.sa_handler != SIG_DFL && !(rotate.sa_flags & SA_ONSTACK)) {
		count = -1;
	}
#endif
	mosquitto_log_printf(MOSQ_LOG_INFO, "other: reloaded with SA_ONSTACK on %d handlers", count);
	return mosquitto_plugin_set_info ? MOSQ_ERR_SUCCESS : MOSQ_ERR_PLUGIN_DEFER;
}

int mosquitto_plugin_version(int count, const int *versions) { return 5; }

int mosquitto_plugin_init(mosquitto_plugin_id_t *id, void **userdata, struct mosquitto_opt *options, int count)
{
	return mosquitto_callback_register(id, MOSQ_EVT_BASIC_AUTH, on_basic_auth, NULL, NULL) ||
	       mosquitto_callback_register(id, MOSQ_EVT_MESSAGE, on_message, NULL, NULL) ||
	       mosquitto_callback_register(id, MOSQ_EVT_RELOAD, on_reload, NULL, NULL);
}

int mosquitto_plugin_cleanup(void *userdata, struct mosquitto_opt *options, int count) { return MOSQ_ERR_SUCCESS; }
