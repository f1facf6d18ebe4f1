/* Which of the port's clients listen to which channels and patterns, and the handing out of
 * messages to them. */
#pragma once

#include "proxy/relay/topic_kind.h"
#include "server/port/caller.h"

struct channels *channels_new(void);

/* Every caller must have left. */
void channels_free(struct channels *channels);

/* False if its subscriptions would take more memory than max-request-size. */
bool channels_join(struct caller *caller, enum topic_kind kind, struct slice name);

/* `name` may be one that channels_any() gave, and is then no longer valid. */
void channels_leave(struct caller *caller, enum topic_kind kind, struct slice name);
void channels_leave_all(struct caller *caller);

/* The name of one of its subscriptions, whose `data` is NULL if it has none. */
struct slice channels_any(const struct caller *caller, enum topic_kind kind);

size_t channels_count(const struct caller *caller, enum topic_kind kind);
bool channels_has(const struct caller *caller, enum topic_kind kind, struct slice name);

/* Appends the reply to a (un)subscription. The count is the caller's, less `leaving`. */
void channels_confirm(const struct caller *caller, struct rope *rope, const char *word,
                      enum topic_kind kind, struct slice name, size_t leaving);

/* Of items that begin with their name. */
const struct slice_map *channels_in_use(const struct port *port, enum topic_kind kind);

size_t channels_audience(const struct port *port, enum topic_kind kind, struct slice name);

/* Returns how many got it. The message lies in `buffer`, or with NULL anywhere. If it
 * `is_for_proxies`, no other client does. */
size_t channels_deliver(struct port *port, struct slice channel, struct buffer *buffer,
                        struct slice message, bool is_sharded, bool is_for_proxies);

/* Ends the subscriptions to shard channels whose slots this group no longer has. */
void channels_drop_lost_shards(struct port *port);
