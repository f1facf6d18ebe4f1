/* The order in which commands, and the node's own work, get at a guarded slot. A turn queues for
 * all its slots at once, so no two wait for each other. Commands that were sent before a slot was
 * guarded have no turn; the first turn waits for those too. */
#pragma once

#include "server/keys/keys.h"

#define KEYS_STOPPING "ERR the node is stopping; ask another"

struct turns;

struct turns *turns_new(struct node *node);

/* Fails the turns that have not come yet. No other may be taken. */
void turns_stop(struct turns *turns);
void turns_free(struct turns *turns);

/* Gives up the questions that the server has not answered. */
void turns_abandon(struct turns *turns, const char *reason);

/* These two are keys_guards() and keys_take_turn(). */
bool turns_guard(struct turns *turns, unsigned slot);
struct keys_turn *turns_take(struct turns *turns, int database, const struct slice *names,
                             size_t count, keys_turn_callback *callback, void *context);

/* A turn for the node's own work. It guards its slots from now until it is ended. */
struct keys_turn *turns_reserve(struct turns *turns, const struct slot_bitmap *slots,
                                keys_turn_callback *callback, void *context);

static inline bool keys_are_sharded(const struct node *node, int database)
{
    return database >= 0 && database <= SETTING_LAST_SHARDED_DATABASE &&
           node->sharded_databases >> database & 1;
}

/* The slots that these keys of a database are in. */
void keys_find_slots(const struct node *node, int database, const struct slice *names, size_t count,
                     struct slot_bitmap *slots);

/* Call in the slot's turn. Says whether its mover has been told that no database but 0 has keys in
 * it. It may then hand the slot over at any time, so commands for the others get KEYS_PARTLY for as
 * long as the slot is migrating. */
void turns_vouch(struct turns *turns, unsigned slot, bool is_vouched);
