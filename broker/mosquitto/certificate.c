//go:build mosquitto

// Clients' certificates. Mosquitto asks for one only with require_certificate, and then ends the
// handshake unless it verifies. So any that it gives out has been verified.

#include "certificate.h"

// These are those of the OpenSSL that Mosquitto has loaded, or null.
int i2d_X509(void *certificate, unsigned char **out) __attribute__((weak));
void X509_free(void *certificate) __attribute__((weak));
void *X509_get_ex_data(void *certificate, int index) __attribute__((weak));
int X509_set_ex_data(void *certificate, int index, void *data) __attribute__((weak));

enum { application_data = 0 };

static bool reading;

bool topicacl_read_certificates(void) { return reading = i2d_X509 && X509_free && X509_get_ex_data && X509_set_ex_data; }

// The certificate's address would not do, since the next may have the same.
uintptr_t topicacl_certificate(const struct mosquitto *client)
{
	static uintptr_t last;
	void *certificate = reading ? mosquitto_client_certificate(client) : NULL;
	if (certificate == NULL) {
		return 0;
	}
	uintptr_t number = (uintptr_t)X509_get_ex_data(certificate, application_data);
	if (number == 0) {
		number = ++last;
		X509_set_ex_data(certificate, application_data, (void *)number);
	}
	X509_free(certificate);
	return number;
}

int topicacl_der(uintptr_t connection, unsigned char *der)
{
	void *certificate = mosquitto_client_certificate((struct mosquitto *)connection);
	int length = i2d_X509(certificate, der ? &der : NULL);
	X509_free(certificate);
	return length;
}
