#include "server/gossip/gossip.h"

#include <stdlib.h>

#include "common/memory.h"
#include "server/gossip/claims.h"
#include "server/gossip/duty.h"
#include "server/gossip/election.h"
#include "server/gossip/failure.h"
#include "server/gossip/handover.h"
#include "server/gossip/links.h"
#include "server/gossip/migration.h"
#include "server/gossip/outbox.h"
#include "server/gossip/receive.h"
#include "server/gossip/roster.h"

enum {
    /* A master that has just started may have been replaced while it was away. */
    STARTING_QUIET_MS = 2000
};

/* SplitMix64, on each word of the seed in turn, so that an id depends on all of them. */
uint64_t gossip_random(struct gossip *gossip, uint64_t limit)
{
    uint64_t mixed = gossip->random[gossip->draws++ % ARRAY_LENGTH(gossip->random)] +=
        0x9e3779b97f4a7c15;
    mixed = (mixed ^ mixed >> 30) * 0xbf58476d1ce4e5b9;
    mixed = (mixed ^ mixed >> 27) * 0x94d049bb133111eb;
    return (mixed ^ mixed >> 31) % limit;
}

struct gossip *gossip_new(const struct gossip_settings *settings, const uint64_t seed[4],
                          struct gossip_time time)
{
    struct gossip *gossip = memory_new(1, sizeof(*gossip));
    memcpy(gossip->random, seed, sizeof(gossip->random));
    gossip->time = time;
    gossip->quiet_until_ms = time.now_ms + STARTING_QUIET_MS;
    gossip->view.myself = roster_add(gossip, NULL, PEER_MYSELF | PEER_MASTER);
    gossip->outbox.must_save = true;
    gossip_configure(gossip, settings);
    return gossip;
}

void gossip_free(struct gossip *gossip)
{
    gossip_disconnect(gossip);
    outbox_clear(&gossip->outbox);
    roster_clear(gossip);
    free(gossip);
}

void gossip_configure(struct gossip *gossip, const struct gossip_settings *settings)
{
    struct peer *myself = gossip->view.myself;
    if (*settings->address.ip || *gossip->settings.address.ip)
        memcpy(myself->address.ip, settings->address.ip, sizeof(myself->address.ip));
    gossip->settings = *settings;
    myself->address.port = settings->address.port;
    myself->address.bus_port = settings->address.bus_port;
    roster_set_hostname(gossip, myself, slice_of(gossip->settings.hostname));
    myself->flags &= ~PEER_NO_FAILOVER;
    if (settings->never_fails_over)
        myself->flags |= PEER_NO_FAILOVER;
    note_change(gossip);
}

void gossip_set_time(struct gossip *gossip, struct gossip_time time)
{
    gossip->time = time;
}

static void tick(struct gossip *gossip)
{
    /* This process has been stalled for so long that others may have given it up. */
    if (gossip->ticked_ms && gossip->view.myself->first_replica &&
        since(gossip, gossip->ticked_ms) > gossip->settings.node_timeout_ms + GOSSIP_TICK_MS) {
        failure_doubt_own_standing(gossip);
        gossip->owes_announcement = true;
    }
    gossip->ticked_ms = gossip->time.now_ms;
    gossip->ticks++;
    links_tick(gossip);
    failure_tick(gossip);
    claims_tick(gossip);
    migration_tick(gossip);
    gossip->outbox.must_save |= gossip->outbox.should_save;
}

static void advance(struct gossip *gossip, bool is_tick)
{
    duty_advance(gossip, is_tick);
    handover_advance(gossip, is_tick);
    election_advance(gossip);
}

void gossip_step(struct gossip *gossip, const struct gossip_event *event)
{
    gossip->time = event->time;
    if (event->link && event->link->is_closed)
        return;
    switch (event->kind) {
    case EVENT_TICK:
        tick(gossip);
        break;
    case EVENT_CONNECTED:
        links_connected(gossip, event->link);
        break;
    case EVENT_RECEIVED:
        receive_message(gossip, event->link, event->bytes);
        break;
    case EVENT_LOST:
        links_lost(gossip, event->link);
        break;
    case EVENT_SERVER:
        duty_take_report(gossip, &event->server);
        break;
    }
    advance(gossip, event->kind == EVENT_TICK);
}

bool gossip_next_action(struct gossip *gossip, struct gossip_action *action)
{
    /* After a command too, which is no event. */
    if (gossip->state_is_stale) {
        advance(gossip, false);
        failure_judge_cluster(gossip);
    }
    return outbox_take(gossip, action);
}

void gossip_publish(struct gossip *gossip, struct slice channel, struct slice payload,
                    bool is_sharded)
{
    struct message message = {.type = is_sharded ? MESSAGE_PUBLISHSHARD : MESSAGE_PUBLISH,
                              .channel = channel,
                              .payload = payload};
    outbox_broadcast(gossip, is_sharded ? peer_head(gossip->view.myself) : NULL, &message);
}

const struct view *gossip_view(const struct gossip *gossip)
{
    return &gossip->view;
}

const struct gossip_counts *gossip_counts(const struct gossip *gossip)
{
    return &gossip->counts;
}

struct peer *gossip_find(const struct gossip *gossip, struct slice id)
{
    struct peer_id parsed;
    return peer_id_parse(&parsed, id) ? roster_find(gossip, &parsed) : NULL;
}

int64_t gossip_unix_ms(const struct gossip *gossip, int64_t time_ms)
{
    return time_ms ? gossip->time.unix_ms - since(gossip, time_ms) : 0;
}
