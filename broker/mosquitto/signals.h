#include <stdbool.h>

// topicacl_block_for_go_threads must come before the Go runtime starts.
void topicacl_block_for_go_threads(void);

// topicacl_restore_mask gives Mosquitto's thread back the signals that were blocked
// while the Go runtime started.
void topicacl_restore_mask(void);

// topicacl_move_handlers makes the handlers safe for Mosquitto's own thread, which
// runs Go code in each check. It returns false if Mosquitto has not set them yet,
// which it does after it has loaded its plugins.
bool topicacl_move_handlers(void);
