//go:build mosquitto

// Mosquitto's signal handlers were not written for a process with Go in it. They
// lack SA_ONSTACK, so one that interrupted Go code would run on a goroutine's stack,
// which may be smaller than the frame that the kernel pushes there.

#include <pthread.h>
#include <signal.h>
#include <stddef.h>

#include "signals.h"

static const int handled[] = {SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGUSR2};
enum { handled_count = sizeof handled / sizeof *handled };

static sigset_t broker_mask;

// Go's threads take their mask from the thread that loads the library.
void topicacl_block_for_go_threads(void)
{
	sigset_t set;
	sigemptyset(&set);
	for (size_t i = 0; i < handled_count; i++) {
		sigaddset(&set, handled[i]);
	}
	pthread_sigmask(SIG_BLOCK, &set, &broker_mask);
}

#ifndef TOPICACL_MUSL
// The priority puts this before the runtime's own constructor.
__attribute__((constructor(101))) static void before_go_starts(void) { topicacl_block_for_go_threads(); }
#endif

void topicacl_restore_mask(void)
{
	pthread_sigmask(SIG_SETMASK, &broker_mask, NULL);
}

static void move_handler(int signal)
{
	struct sigaction action;
	if (sigaction(signal, NULL, &action) == 0) {
		action.sa_flags |= SA_ONSTACK;
		sigaction(signal, &action, NULL);
	}
}

bool topicacl_move_handlers(void)
{
	struct sigaction action;
	if (sigaction(SIGTERM, NULL, &action) != 0 || action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN) {
		return false;
	}
	for (size_t i = 0; i < handled_count; i++) {
		move_handler(handled[i]);
	}
#ifdef SIGRTMIN // 2.1 rotates its log on this one, which Go does not let its threads block.
	move_handler(SIGRTMIN);
#endif
	return true;
}
