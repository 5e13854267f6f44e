//go:build mosquitto && musl

// Starts Go under musl, which can only preload a Go library, and gives its constructor none of the
// arguments that it needs. The Makefile takes that constructor out of the loader's list. So other
// programs that inherit LD_PRELOAD run nothing of ours, and Go starts after Mosquitto has forked.

#define _GNU_SOURCE

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "musl.h"
#include "plugin.h"
#include "signals.h"

extern void (*const __start_go_constructor[])(int argc, char **argv);

enum {
	aux_keys = 64,          // more than Linux has
	thread_stack = 1 << 20, // musl's 128 KiB are little for the resolver and the signals of Go's threads
};

// A vector is what the kernel gives a new program: the arguments, the environment and the auxiliary
// values, each ending in zero. Go keeps it.
struct vector {
	char **words;
	size_t count;
};

static bool push(struct vector *v, char *word)
{
	char **words = realloc(v->words, (v->count + 1) * sizeof *words);
	if (words != NULL) {
		v->words = words;
		words[v->count++] = word;
	}
	return words != NULL;
}

static bool push_arguments(struct vector *v)
{
	FILE *file = fopen("/proc/self/cmdline", "re");
	if (file == NULL) {
		return false;
	}
	char *word = NULL;
	for (size_t size = 0; getdelim(&word, &size, '\0', file) > 0 && push(v, word); size = 0) {
		word = NULL;
	}
	free(word);
	bool whole = feof(file);
	fclose(file);
	return whole && push(v, NULL);
}

// /proc/self/auxv is closed to a process that has dropped its privileges.
static bool push_surroundings(struct vector *v)
{
	bool ok = true;
	for (char **variable = environ; variable && *variable; variable++) {
		ok = ok && push(v, *variable);
	}
	ok = ok && push(v, NULL);
	for (unsigned long key = 1; key < aux_keys; key++) {
		unsigned long value = getauxval(key);
		ok = ok && (value == 0 || (push(v, (char *)key) && push(v, (char *)value)));
	}
	return ok && push(v, NULL) && push(v, NULL);
}

// This never lowers the size, in musl.
static void raise_thread_stacks(void)
{
	pthread_attr_t attributes;
	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, thread_stack);
	pthread_setattr_default_np(&attributes);
	pthread_attr_destroy(&attributes);
}

bool topicacl_start_go(void)
{
	static bool started;
	if (started) {
		return true;
	}
	struct vector v = {0};
	bool ok = push_arguments(&v);
	int argc = v.count - 1;
	if (!ok || !push_surroundings(&v)) {
		mosquitto_log_printf(MOSQ_LOG_ERR, "topicacl: cannot start: read /proc/self/cmdline: %s", strerror(errno));
		return false;
	}
	raise_thread_stacks();
	topicacl_block_for_go_threads();
	__start_go_constructor[0](argc, v.words);
	return started = true;
}
