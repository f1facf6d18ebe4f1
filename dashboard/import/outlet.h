/* An import's pipeline of writes to a proxy. Each write names its key, so that its reply can be
 * judged when it comes. Belongs to one thread. */
#pragma once

#include "dashboard/transfer/channel.h"
#include "dashboard/transfer/key_set.h"

enum {
    OUTLET_WINDOW = 1000 /* writes whose replies are unread */
};

/* Judges a reply, which may be an error. Must not use the outlet. */
typedef bool outlet_judge(void *context, struct stored_key key, struct reply reply,
                          struct error *error);

/* Set the first three, and zero the rest. */
struct outlet {
    struct channel *channel; /* owned */
    int database_count;
    void *context; /* for judges */

    int database;
    size_t count, bytes;
    struct outlet_write {
        outlet_judge *judge;
        char *name;
        size_t length;
    } writes[OUTLET_WINDOW];
};

/* Drops the connection, and the replies that are unread. */
void outlet_close(struct outlet *outlet);

/* Whether the cluster's servers have this database. */
bool outlet_check_database(const struct outlet *outlet, int database, struct error *error);

/* A failure may be that of an earlier write. */
bool outlet_write(struct outlet *outlet, struct stored_key key, const struct slice *arguments,
                  size_t count, outlet_judge *judge, struct error *error);

/* Judges every reply that is due, and gives the first failure. The channel is then free for
 * questions. */
bool outlet_settle(struct outlet *outlet, struct error *error);

/* Settles, and goes to this database. */
bool outlet_enter(struct outlet *outlet, int database, struct error *error);

/* The judge that takes anything but an error. */
outlet_judge outlet_expect_success;

/* A key for a message: quoted, shortened, and with its database unless that is 0. */
struct key_label {
    char text[512];
};

struct key_label key_label(struct stored_key key);
