#include "dashboard/failover/sealing.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/redis/inquiry.h"
#include "common/text_file.h"
#include "common/timer.h"
#include "dashboard/roster.h"
#include "dashboard/servers/listing.h"

enum {
    TIME_LIMIT_MS = 3000,
    PAUSE_MS = 1000,
};

/* What has been asked. */
enum sealing_step {
    SEALING_MARKER,
    SEALING_LIST,
    SEALING_KILL,
    SEALING_PAUSE,
    SEALING_OFFSET,
    SEALING_OVER,
};

struct sealing {
    struct sealing_order order;
    enum sealing_step step;
    struct authority_dial *dial;
    struct inquiry *inquiry;
    struct event *timer;
    int64_t *laggards; /* the ids of the connections that are still to be killed */
    size_t laggard_count;
    sealing_callback *callback;
    void *context;
};

static void halt(struct sealing *sealing)
{
    if (sealing->dial)
        authority_cancel(sealing->dial);
    inquiry_free(sealing->inquiry);
    sealing->dial = NULL;
    sealing->inquiry = NULL;
    sealing->step = SEALING_OVER;
    evtimer_del(sealing->timer);
}

static void fail(struct sealing *sealing, const char *cause)
{
    log_warning("cannot fence server %s: %s", sealing->order.master.text, cause);
    halt(sealing);
    sealing->callback(sealing->context, NULL);
}

static void find_laggards(struct sealing *sealing, struct slice list)
{
    const struct sealing_order *order = &sealing->order;
    for (struct slice line; text_file_next_line(&list, &line);) {
        if (!roster_is_laggard(order->proxies, order->marker.epoch,
                               listing_item(line, ' ', "name")))
            continue;
        sealing->laggards =
            memory_resize(sealing->laggards, sealing->laggard_count + 1, sizeof(int64_t));
        sealing->laggards[sealing->laggard_count++] = listing_item_number(line, ' ', "id");
    }
    if (sealing->laggard_count > 0)
        log_warning("fencing server %s: closing %zu connections of proxies that have not applied "
                    "epoch %" PRIu64,
                    order->master.text, sealing->laggard_count, order->marker.epoch);
}

/* Asks what comes after `step`. */
static void go_on(struct sealing *sealing)
{
    if (sealing->step == SEALING_MARKER) {
        sealing->step = SEALING_LIST;
        inquiry_ask(sealing->inquiry, "CLIENT LIST");
    } else if (sealing->laggard_count > 0) {
        sealing->step = SEALING_KILL;
        inquiry_ask(sealing->inquiry, "CLIENT KILL ID %" PRId64,
                    sealing->laggards[--sealing->laggard_count]);
    } else if (sealing->order.pauses && sealing->step < SEALING_PAUSE) {
        sealing->step = SEALING_PAUSE;
        inquiry_ask(sealing->inquiry, "CLIENT PAUSE %d WRITE", PAUSE_MS);
    } else {
        sealing->step = SEALING_OFFSET;
        inquiry_ask(sealing->inquiry, "INFO");
    }
}

static void finish(struct sealing *sealing, struct slice info)
{
    struct seal seal = {.epoch = sealing->order.marker.epoch};
    struct error error;
    if (!server_info_parse(&seal.info, info, &error)) {
        fail(sealing, error.text);
    } else if (!seal.info.is_master) {
        fail(sealing, "it is not a master");
    } else {
        sealing->step = SEALING_OVER;
        evtimer_del(sealing->timer);
        sealing->callback(sealing->context, &seal);
    }
}

static void on_reply(void *context, const redisReply *reply, const char *failure)
{
    struct sealing *sealing = context;
    if (sealing->step == SEALING_OVER) {
        halt(sealing);
    } else if (!reply) {
        fail(sealing, failure);
    } else if (sealing->step == SEALING_OFFSET) {
        finish(sealing, inquiry_text(reply));
    } else {
        if (sealing->step == SEALING_LIST)
            find_laggards(sealing, inquiry_text(reply));
        go_on(sealing);
    }
}

static void on_dialed(void *context, int socket, const char *failure)
{
    struct sealing *sealing = context;
    const struct marker *marker = &sealing->order.marker;
    sealing->dial = NULL;
    if (socket < 0) {
        fail(sealing, failure);
        return;
    }
    sealing->inquiry = inquiry_adopt(event_get_base(sealing->timer), socket, on_reply, sealing);
    if (sealing->order.takes_marker)
        inquiry_ask(sealing->inquiry, "ACL SETUSER " MARKER_USER " %s",
                    marker_rule(marker->cluster_id, marker->epoch).text);
    else
        go_on(sealing);
}

static void on_late(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    fail(context, "it does not answer in time");
}

struct sealing *sealing_start(struct event_base *base, struct authority *authority,
                              const struct sealing_order *order, sealing_callback *callback,
                              void *context)
{
    struct sealing *sealing = memory_new(1, sizeof(*sealing));
    *sealing = (struct sealing){.order = *order, .callback = callback, .context = context};
    json_incref(order->proxies);
    sealing->timer = memory_require(evtimer_new(base, on_late, sealing));
    timer_start(sealing->timer, TIME_LIMIT_MS);
    sealing->dial = authority_dial(authority, &order->master, on_dialed, sealing);
    return sealing;
}

void sealing_unpause(struct sealing *sealing)
{
    /* One that is still under way is just stopped. Any pause of its own runs out. */
    if (sealing->step == SEALING_OVER && sealing->inquiry && sealing->order.pauses)
        inquiry_ask(sealing->inquiry, "CLIENT UNPAUSE");
    else
        halt(sealing);
    sealing->order.pauses = false;
}

void sealing_free(struct sealing *sealing)
{
    if (!sealing)
        return;
    halt(sealing);
    event_free(sealing->timer);
    json_decref(sealing->order.proxies);
    free(sealing->laggards);
    free(sealing);
}
