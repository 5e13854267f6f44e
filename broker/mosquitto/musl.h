#include <stdbool.h>

// topicacl_start_go starts the Go runtime unless it runs, or logs why it cannot.
#ifdef TOPICACL_MUSL
bool topicacl_start_go(void);
#else
static inline bool topicacl_start_go(void) { return true; } // The loader has.
#endif
