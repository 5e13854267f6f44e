#include "plugin.h"

// An event is one that each instance registers for.
struct event {
	int number;
	MOSQ_FUNC_generic_callback callback;
	enum { ALWAYS, IN_V21, IF_WILLS_ARE_STORED, UNLESS_ABSENT } when;
};

// topicacl_events ends in one without a callback.
extern const struct event topicacl_events[];

// topicacl_audit_events take their place in audit mode. Their data is a stance.
extern const struct event topicacl_audit_events[];

// topicacl_stop has Mosquitto shut down in good order, and exit with an error.
void topicacl_stop(void);

// topicacl_claim_thread says that the calling thread is Mosquitto's own.
void topicacl_claim_thread(void);

// topicacl_flush hands Mosquitto the log lines and replies that wait for its thread.
void topicacl_flush(void);
