#include "plugin.h"

// topicacl_certificate returns a number for a client's certificate that no other has had, or 0 if it
// has none now, or no instance reads certificates.
uintptr_t topicacl_certificate(const struct mosquitto *client);

// topicacl_read_certificates turns that on. It returns false if Mosquitto was built without TLS.
bool topicacl_read_certificates(void);

// topicacl_der returns the length of a connection's certificate, and writes it to der if that is not NULL.
int topicacl_der(uintptr_t connection, unsigned char *der);
