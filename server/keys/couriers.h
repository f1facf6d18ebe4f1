/* The connections that MIGRATE uses, kept for a while for the next one. A courier has one to the
 * node's server and one to a target, and serves one MIGRATE at a time. */
#pragma once

#include "server/keys/line.h"
#include "server/node.h"

enum {
    COURIER_LIMIT = 64
};

struct courier {
    struct line source, target;
    bool has_selected; /* the present connection to the target, `target_database` */
    int64_t target_database;
    bool is_taken;
    int64_t used_ms;
};

/* A zeroed one has no courier. */
struct couriers {
    struct courier *items[COURIER_LIMIT];
    size_t count;
};

/* NULL if all are taken. */
struct courier *couriers_take(struct couriers *couriers, struct node *node, int database,
                              const struct address *target);
void courier_return(struct courier *courier);

/* Whether both its connections lead to one server, which would delete the key that it was given. */
bool courier_is_circular(const struct courier *courier);

/* Closes the connections that have not been used for a while. */
void couriers_tick(struct couriers *couriers);

void couriers_close(struct couriers *couriers, const char *reason);

/* They must be closed. */
void couriers_clear(struct couriers *couriers);
