/* Sees to it that every server has the catalogue (notes.h), by starting a review when a worker
 * meets a master whose stamp is out of line or makes a change that replicas lack, and again until
 * all is well. A proxy has one. It runs on the main thread; the functions after
 * keeper_give_topology() are for any thread. */
#pragma once

#include <event2/event.h>

#include "proxy/catalogue/notes.h"

struct keeper;

/* `announced` is the proxy's address, which goes into the name that servers are given. */
struct keeper *keeper_new(struct event_base *base, const struct settings *settings,
                          const struct address *announced, struct error *error);

/* No worker may be left. Not from a callback. */
void keeper_free(struct keeper *keeper);

/* Call before any worker is given it. */
void keeper_give_topology(struct keeper *keeper, struct topology *topology);

/* Judges the stamp of a master that has been connected to. Returns 0 if it may serve at once, or
 * else a ticket. Only a review can tell a stamp that was saved before a restart, so one is started
 * if the master may have restarted; but nobody waits for that. */
uint64_t keeper_inspect(struct keeper *keeper, struct stamp stamp, bool may_have_restarted);

/* Whether that master has been seen to. */
bool keeper_has_served(const struct keeper *keeper, uint64_t ticket);

/* The version for a change that is about to be stamped. */
int64_t keeper_next_version(const struct keeper *keeper);

/* Says that masters have been stamped with it. If not all have, the others must catch up. */
void keeper_note_change(struct keeper *keeper, int64_t version, bool has_reached_all);

/* Whether a script of this size is to be noted. If so it is counted. The masters' notes are
 * measured only now and then, so they may somewhat outgrow their limits. */
bool keeper_admits_script(struct keeper *keeper, size_t size);
bool keeper_is_full(const struct keeper *keeper);

/* Says that SCRIPT FLUSH has run. */
void keeper_note_flush(struct keeper *keeper);

/* What was known about scripts when this was lower may be wrong now. */
uint64_t keeper_flush_count(const struct keeper *keeper);
