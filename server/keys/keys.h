/* The server's keys by slot, which a server with cluster mode off does not know: listing, counting,
 * deleting and migrating them. Unless it says otherwise, this concerns database 0. */
#pragma once

#include "proxy/relay/request.h"
#include "server/node.h"

struct keys_turn;

/* The node has its relay and its supervisor. */
struct keys *keys_new(struct node *node);

/* Fails what is under way. Comes before port_stop(); the keys are freed after the port. */
void keys_stop(struct keys *keys);
void keys_free(struct keys *keys);

/* Each answers the request, now or later. What the server has answered before the call counts. */
void keys_answer_count(struct keys *keys, struct request *request, unsigned slot);
void keys_answer_list(struct keys *keys, struct request *request, unsigned slot, int64_t limit);

/* `failure` is NULL, or the text of an error reply. Called once, perhaps before the call returns.
 * No command of the slot runs between the count and the end of the callback. */
typedef void keys_count_callback(void *context, int64_t count, const char *failure);
void keys_count(struct keys *keys, unsigned slot, keys_count_callback *callback, void *context);

/* Deletes the keys of slots that this master has lost, in every database, in the background. Should
 * a slot come back meanwhile, its commands wait for the end. After a restart or a failover the
 * group's master goes on with it. */
void keys_purge(struct keys *keys, const struct slot_bitmap *slots);
bool keys_is_purging(const struct keys *keys);

/* MIGRATE, which has been routed to this node and whose client is held. It takes its own turn,
 * answers the request now or later, and keeps nothing of the call. */
void keys_migrate(struct keys *keys, struct request *request, const struct call *call,
                  int database);

/* Whether a MIGRATE has begun and may still write. None begins while the view pauses writes. */
bool keys_is_migrating(const struct keys *keys);

/* The commands of a guarded slot run one at a time, each in its turn, so that nothing comes between
 * the look at a command's keys and the command. A slot is guarded while it is migrating or
 * importing, and while its keys are being moved or deleted. Ask this just before sending any
 * command or EXEC on a slot's data without a turn; it costs a few loads. */
bool keys_guards(struct keys *keys, unsigned slot);

/* Which of a command's keys are here, as far as that decides where it runs. */
enum keys_presence {
    KEYS_HERE,   /* all; or it does not matter, as for one key of an importing slot */
    KEYS_GONE,   /* none, and their one slot is migrating: ASK */
    KEYS_PARTLY, /* TRYAGAIN */
};

/* The view may have changed since the turn was asked for, so route the command again, and heed
 * `presence` if it is still for this node. `failure` is NULL, or the text of an error reply. */
typedef void keys_turn_callback(void *context, enum keys_presence presence, const char *failure);

/* Queues for the slots of a command's or a transaction's keys, which may repeat and are copied;
 * in a whole database, for its home slot, and there may be none. Calls back once, and never from
 * within a call to the keys other than keys_stop(). */
struct keys_turn *keys_take_turn(struct keys *keys, int database, const struct slice *names,
                                 size_t count, keys_turn_callback *callback, void *context);

/* Every turn must be ended: when the server has answered the command or blocked it, or at once if
 * it is not sent. Before the callback, this calls the turn off. */
void keys_end_turn(struct keys_turn *turn);
