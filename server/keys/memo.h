/* A key in database 0 that names the slots of a purge under way. It is saved and replicated in step
 * with the keys that are yet to go, so whoever has those next as master can finish the purge. Its
 * value is the writer's id, then the slots as the bus carries them. It lies in its owner. */
#pragma once

#include "server/keys/line.h"
#include "server/node.h"

struct memo;

/* Is given the slots of an unfinished purge. There is at least one. */
typedef void memo_handler(struct memo *memo, const struct slot_bitmap *slots);

struct memo {
    struct node *node;
    struct line line;
    memo_handler *found;
    /* Whose data the server has. Anyone else's memo has passed through a master that did not heed
     * it, and its slots may have been given keys since. */
    struct peer_id author;
    uint64_t read_run; /* of the server, when this master last read the memo; else 0 */
    bool is_reading;
    bool may_exist;
};

void memo_init(struct memo *memo, struct node *node, memo_handler *found);

/* Call now and then. Reads the memo whenever the node has become master, or has a new server. */
void memo_review(struct memo *memo);

/* Whether the node serves as master, and does not know yet if a purge is unfinished. */
bool memo_is_unread(const struct memo *memo);

/* A failure is ignored: a server that is out of memory needs its purge all the more. */
void memo_write(struct memo *memo, const struct slot_bitmap *slots);

/* Calls back with the reply to a DEL. */
void memo_erase(struct memo *memo, line_callback *callback, void *context);

/* Whether this is the memo's key, which belongs to no slot. */
bool memo_is_named(struct slice name);
