#include <inttypes.h>
#include <stdio.h>

#include "common/memory.h"
#include "server/gossip/state.h"
#include "server/gossip/table.h"
#include "server/gossip/table_words.h"

static void print_flags(FILE *out, const struct peer *peer)
{
    bool has_any = false;
    for (size_t index = 0; index < ARRAY_LENGTH(table_flags); index++) {
        if (!peer_is(peer, table_flags[index].flag))
            continue;
        fprintf(out, "%c%s", has_any ? ',' : ' ', table_flags[index].name);
        has_any = true;
    }
    if (!has_any)
        fputs(" noflags", out);
}

static void print_slots(FILE *out, const struct view *view, const struct peer *peer)
{
    SLOT_BITMAP_EACH (slot, peer_slots(peer)) {
        unsigned first = slot;
        slot = view_run_end(view, first);
        fprintf(out, " %u", first);
        if (slot > first)
            fprintf(out, "-%u", slot);
    }
}

static void print_open_slots(FILE *out, const struct view *view)
{
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (view->migrating[slot])
            fprintf(out, " [%u->-%s]", slot, view->migrating[slot]->id.text);
        else if (view->importing[slot])
            fprintf(out, " [%u-<-%s]", slot, view->importing[slot]->id.text);
    }
}

static void print_peer(FILE *out, const struct gossip *gossip, const struct peer *peer)
{
    bool is_myself = peer == gossip->view.myself;
    fprintf(out, "%s %s:%u@%u", peer->id.text, peer->address.ip, peer->address.port,
            peer->address.bus_port);
    if (peer->hostname)
        fprintf(out, ",%s", peer->hostname);
    print_flags(out, peer);
    fprintf(out, " %s %" PRId64 " %" PRId64 " %" PRIu64 " %s",
            peer->master ? peer->master->id.text : "-", gossip_unix_ms(gossip, peer->ping_sent_ms),
            gossip_unix_ms(gossip, peer->pong_received_ms),
            (peer->master ? peer->master : peer)->config_epoch,
            is_myself || (peer->outbound && peer->outbound->is_connected) ? "connected"
                                                                          : "disconnected");
    print_slots(out, &gossip->view, peer);
    if (is_myself)
        print_open_slots(out, &gossip->view);
}

/* Of one peer, or with NULL of all. */
static char *format(const struct gossip *gossip, const struct peer *only, bool is_file)
{
    char *text = NULL;
    size_t length;
    FILE *out = memory_require(open_memstream(&text, &length));
    if (only)
        print_peer(out, gossip, only);
    EACH_PEER (peer, gossip) {
        if (only || (is_file && peer_is(peer, PEER_HANDSHAKE)))
            continue;
        print_peer(out, gossip, peer);
        fputc('\n', out);
    }
    if (is_file)
        fprintf(out, "vars currentEpoch %" PRIu64 " lastVoteEpoch %" PRIu64 "\n",
                gossip->view.current_epoch, gossip->last_vote_epoch);
    bool is_whole = !ferror(out);
    return memory_require(fclose(out) == 0 && is_whole ? text : NULL);
}

char *table_format_line(const struct gossip *gossip, const struct peer *peer)
{
    return format(gossip, peer, false);
}

char *table_format_nodes(const struct gossip *gossip)
{
    return format(gossip, NULL, false);
}

char *table_format(const struct gossip *gossip)
{
    return format(gossip, NULL, true);
}
