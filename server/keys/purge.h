/* Deletes the keys of lost slots. It holds those slots' turns until it is done, so if one comes
 * back meanwhile, no command sees an old key or writes one that would be deleted. */
#pragma once

#include "server/keys/index.h"
#include "server/keys/turns.h"

struct purge;

struct purge *purge_new(struct node *node, struct turns *turns, struct index *index);

/* Gives up its work. Comes before the turns and the index stop, and is freed after. */
void purge_stop(struct purge *purge);
void purge_free(struct purge *purge);

/* Gives up what the server has not answered. It starts again later. */
void purge_abandon(struct purge *purge, const char *reason);

/* Call now and then, so that it goes on after a failure. */
void purge_tick(struct purge *purge);

void purge_add(struct purge *purge, const struct slot_bitmap *slots);
bool purge_is_busy(const struct purge *purge);
