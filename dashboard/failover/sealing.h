/* Makes a seal (situation.h): raises a master's marker, kills the connections of the proxies that
 * are behind it, and then reads the master's offset. Belongs to the store's event loop. */
#pragma once

#include <jansson.h>

#include "dashboard/authority.h"
#include "dashboard/failover/situation.h"

struct sealing;

struct sealing_order {
    struct address master;
    struct marker marker;
    bool takes_marker;
    bool pauses;     /* its writes for a second, so that not even an expiry moves the offset */
    json_t *proxies; /* their records; a reference is taken */
};

/* `seal` is NULL if it failed, which has been logged. May free the sealing. */
typedef void sealing_callback(void *context, const struct seal *seal);

/* Calls back once, within a few seconds and after this returns. */
struct sealing *sealing_start(struct event_base *base, struct authority *authority,
                              const struct sealing_order *order, sealing_callback *callback,
                              void *context);

/* Ends its pause, if it has made one. Does not call back again. */
void sealing_unpause(struct sealing *sealing);

/* Accepts NULL. */
void sealing_free(struct sealing *sealing);
