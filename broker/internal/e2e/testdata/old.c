// A plugin with the interface of Mosquitto 1, which admits ana and bob to all but "secret/x".

#include <string.h>

#include <mosquitto.h>
#include <mosquitto_broker.h>
#include <mosquitto_plugin.h>

int mosquitto_auth_plugin_version(void) { return 4; }
int mosquitto_auth_plugin_init(void **data, struct mosquitto_opt *options, int count) { return 0; }
int mosquitto_auth_plugin_cleanup(void *data, struct mosquitto_opt *options, int count) { return 0; }
int mosquitto_auth_security_init(void *data, struct mosquitto_opt *options, int count, bool reload) { return 0; }
int mosquitto_auth_security_cleanup(void *data, struct mosquitto_opt *options, int count, bool reload) { return 0; }

int mosquitto_auth_acl_check(void *data, int access, struct mosquitto *client, const struct mosquitto_acl_msg *message)
{
	return strcmp(message->topic, "secret/x") == 0 ? MOSQ_ERR_ACL_DENIED : MOSQ_ERR_SUCCESS;
}

int mosquitto_auth_unpwd_check(void *data, struct mosquitto *client, const char *user, const char *password)
{
	return user && (strcmp(user, "ana") == 0 || strcmp(user, "bob") == 0) ? MOSQ_ERR_SUCCESS : MOSQ_ERR_AUTH;
}
