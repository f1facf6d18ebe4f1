/* A proxy's workers as a whole: how many there are, which one gets a new client, and how many
 * clients they can have. Belongs to the main thread. */
#pragma once

#include <event2/event.h>

#include "proxy/worker.h"

struct crew;

/* Called when crew_epoch(), crew_was_behind(), crew_beacon() or crew_has_ended() may have changed.
 */
typedef void crew_callback(void *context);

struct crew *crew_start(struct event_base *base, const struct settings *settings,
                        const struct address *announced, crew_callback *callback, void *context,
                        struct error *error);

void crew_stop(struct crew *crew);

/* The topology is the board's. */
void crew_give_topology(struct crew *crew, struct board *board);

/* Takes over the socket, or returns false because there are too many clients. */
bool crew_give_client(struct crew *crew, int socket);

/* `order` is worker_drain or worker_finish. */
void crew_order(struct crew *crew, void (*order)(struct worker *worker));

/* The newest epoch that every worker has applied; 0 before the first. */
uint64_t crew_epoch(const struct crew *crew);

/* Whether a server has fenced a worker since the last call. */
bool crew_was_behind(struct crew *crew);

struct beacon *crew_beacon(struct crew *crew);

/* Of its connections to the servers. */
const char *crew_name(const struct crew *crew);

/* The one that the workers look at. It ends with the crew. */
struct roster *crew_roster(const struct crew *crew);

struct observatory *crew_observatory(const struct crew *crew);

bool crew_has_ended(const struct crew *crew);
