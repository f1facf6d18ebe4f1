#include "dashboard/authority.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/queue.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/redis/inquiry.h"
#include "common/text_file.h"
#include "common/timer.h"
#include "coord/marker.h"
#include "dashboard/servers/listing.h"

enum {
    DIAL_LIMIT_MS = 5000, /* for all the steps together */
};

enum dial_step {
    STEP_NAMING,
    STEP_LISTING,
    STEP_CONFIRMING,
    STEP_KILLING,
};

struct authority_dial {
    LIST_ENTRY(authority_dial) link;
    struct authority *authority;
    struct address address;
    enum dial_step step;
    struct inquiry *inquiry; /* NULL once the dial is bound to fail */
    struct store_call *call;
    struct event *timer; /* makes it fail */
    int64_t *rivals;     /* the ids of the connections that are still to be killed */
    size_t rival_count;
    dial_callback *callback;
    void *context;
};

struct authority {
    struct store *store;
    struct dialer *dialer;
    uint64_t term;
    char name[sizeof(MARKER_LEADER_NAME) + 32];
    LIST_HEAD(, authority_dial) dials;
};

static void halt(struct authority_dial *dial)
{
    store_cancel(dial->call);
    dial->call = NULL;
    inquiry_free(dial->inquiry);
    dial->inquiry = NULL;
}

void authority_cancel(struct authority_dial *dial)
{
    halt(dial);
    LIST_REMOVE(dial, link);
    event_free(dial->timer);
    free(dial->rivals);
    free(dial);
}

static void finish(struct authority_dial *dial, int socket, const char *failure)
{
    dial_callback *callback = dial->callback;
    void *context = dial->context;
    authority_cancel(dial);
    callback(context, socket, failure);
}

/* A list that lacks this very connection cannot be trusted to show the others. */
static bool find_rivals(struct authority_dial *dial, struct slice list)
{
    bool has_own = false;
    for (struct slice line; text_file_next_line(&list, &line);) {
        struct slice name = listing_item(line, ' ', "name");
        if (slice_equal(name, slice_of(dial->authority->name))) {
            has_own = true;
        } else if (slice_begins_with(name, slice_of(MARKER_LEADER_NAME)) &&
                   !slice_begins_with(name, slice_of(dial->authority->name))) {
            dial->rivals = memory_resize(dial->rivals, dial->rival_count + 1, sizeof(int64_t));
            if (!slice_to_integer(listing_item(line, ' ', "id"),
                                  &dial->rivals[dial->rival_count++]))
                return false;
        }
    }
    return has_own;
}

static void kill_next_rival(struct authority_dial *dial)
{
    dial->step = STEP_KILLING;
    if (dial->rival_count > 0) {
        inquiry_ask(dial->inquiry, "CLIENT KILL ID %" PRId64, dial->rivals[--dial->rival_count]);
        return;
    }
    int socket = inquiry_release(dial->inquiry);
    dial->inquiry = NULL;
    finish(dial, socket, NULL);
}

static void on_confirmed(void *context, const struct store_result *result)
{
    struct authority_dial *dial = context;
    dial->call = NULL;
    if (result->outcome == STORE_OK) {
        if (dial->rival_count > 0)
            log_info("closing %zu of an earlier leader's connections to %s", dial->rival_count,
                     dial->address.text);
        kill_next_rival(dial);
        return;
    }
    struct error failure;
    error_format(&failure, "the store does not confirm this dashboard's lead: %s",
                 result->failure.text);
    finish(dial, -1, failure.text);
}

static void on_reply(void *context, const redisReply *reply, const char *failure)
{
    struct authority_dial *dial = context;
    struct authority *authority = dial->authority;
    if (!reply) {
        finish(dial, -1, failure);
    } else if (dial->step == STEP_NAMING) {
        dial->step = STEP_LISTING;
        inquiry_ask(dial->inquiry, "CLIENT LIST");
    } else if (dial->step == STEP_KILLING) {
        kill_next_rival(dial);
    } else if (find_rivals(dial, inquiry_text(reply))) {
        dial->step = STEP_CONFIRMING;
        dial->call = store_confirm(authority->store, authority->term, on_confirmed, dial);
    } else {
        finish(dial, -1, "it does not answer CLIENT LIST as Redis does");
    }
}

static void on_timer(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct authority_dial *dial = context;
    struct error late;
    error_format(&late, "no answer from %s within %d ms",
                 dial->step == STEP_CONFIRMING ? "the store" : "the server", DIAL_LIMIT_MS);
    finish(dial, -1, dial->inquiry ? late.text : "this dashboard has lost the lead");
}

struct authority_dial *authority_dial(struct authority *authority, const struct address *address,
                                      dial_callback *callback, void *context)
{
    struct event_base *base = store_base(authority->store);
    struct authority_dial *dial = memory_new(1, sizeof(*dial));
    dial->authority = authority;
    dial->address = *address;
    dial->callback = callback;
    dial->context = context;
    dial->timer = memory_require(evtimer_new(base, on_timer, dial));
    LIST_INSERT_HEAD(&authority->dials, dial, link);
    if (authority->term != STORE_NO_TERM) {
        dial->inquiry =
            inquiry_new(base, authority->dialer, address, DIAL_LIMIT_MS, on_reply, dial);
        inquiry_ask(dial->inquiry, "CLIENT SETNAME %s", authority->name);
    }
    timer_start(dial->timer, dial->inquiry ? DIAL_LIMIT_MS : 0);
    return dial;
}

void authority_set_term(struct authority *authority, uint64_t term)
{
    struct authority_dial *dial;
    LIST_FOREACH (dial, &authority->dials, link) {
        halt(dial);
        timer_start(dial->timer, 0);
    }
    uint64_t token[2];
    evutil_secure_rng_get_bytes(token, sizeof(token));
    snprintf(authority->name, sizeof(authority->name),
             MARKER_LEADER_NAME "%016" PRIx64 "%016" PRIx64, token[0], token[1]);
    authority->term = term;
}

struct authority *authority_new(struct store *store, struct dialer *dialer)
{
    struct authority *authority = memory_new(1, sizeof(*authority));
    authority->store = store;
    authority->dialer = dialer;
    return authority;
}

void authority_free(struct authority *authority)
{
    free(authority);
}
