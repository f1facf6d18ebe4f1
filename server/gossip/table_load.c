#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"
#include "server/gossip/duty.h"
#include "server/gossip/orders.h"
#include "server/gossip/roster.h"
#include "server/gossip/table.h"
#include "server/gossip/table_parse.h"

static struct peer *add_row(struct gossip *gossip, const struct table_row *row)
{
    unsigned kept = PEER_SUSPECT | PEER_FAILED | PEER_NO_ADDRESS | PEER_NO_FAILOVER;
    struct peer *peer = roster_add(gossip, &row->id, PEER_MASTER | (row->flags & kept));
    peer->address = row->address;
    if (!*peer->address.ip)
        peer->flags |= PEER_NO_ADDRESS;
    if (row->awaits_pong)
        peer->ping_sent_ms = gossip->time.now_ms;
    roster_set_hostname(gossip, peer, row->hostname);
    return peer;
}

/* The gossip knows only itself, and has no slots. `own` is the index of its row. */
static void apply(struct gossip *gossip, const struct parsed_table *table, int own)
{
    struct view *view = &gossip->view;
    roster_rename(gossip, view->myself, &table->rows[own].id);
    if (!*gossip->settings.address.ip)
        memcpy(view->myself->address.ip, table->rows[own].address.ip, PEER_IP_SIZE);

    struct peer **peers = memory_new(table->row_count, sizeof(struct peer *));
    for (size_t index = 0; index < table->row_count; index++) {
        const struct table_row *row = &table->rows[index];
        peers[index] = (int)index == own ? view->myself : add_row(gossip, row);
        /* A replica's line shows its master's. */
        peers[index]->config_epoch = row->flags & PEER_REPLICA ? 0 : row->config_epoch;
        view->current_epoch = MAX(view->current_epoch, row->config_epoch);
    }
    for (size_t index = 0; index < table->row_count; index++) {
        const struct table_row *row = &table->rows[index];
        if (row->flags & PEER_REPLICA)
            roster_make_replica(gossip, peers[index], roster_find(gossip, &row->master));
    }
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (table->owners[slot] != TABLE_NOBODY)
            roster_assign(gossip, slot, peers[table->owners[slot]]);
        if (table->migrating[slot] != TABLE_NOBODY)
            view->migrating[slot] = peers[table->migrating[slot]];
        if (table->importing[slot] != TABLE_NOBODY)
            view->importing[slot] = peers[table->importing[slot]];
    }
    free(peers);
    view->current_epoch = MAX(view->current_epoch, table->current_epoch);
    gossip->last_vote_epoch = MAX(gossip->last_vote_epoch, table->last_vote_epoch);
    order_save(gossip);
}

static bool find_myself(const struct parsed_table *table, int *own, struct error *error)
{
    *own = TABLE_NOBODY;
    for (size_t index = 0; index < table->row_count; index++) {
        if (!(table->rows[index].flags & PEER_MYSELF))
            continue;
        if (*own != TABLE_NOBODY)
            return error_set(error, "line %zu: line %zu has the flag myself already",
                             table->rows[index].line, table->rows[*own].line);
        *own = (int)index;
    }
    /* Without it, the node could vote twice in one epoch. */
    if (!table->has_variables)
        return error_set(error, "line %zu: the file ends before its vars line", table->line_count);
    return *own != TABLE_NOBODY ||
           error_set(error, "line %zu: no line has the flag myself", table->line_count);
}

bool table_load(struct gossip *gossip, struct slice text, struct error *error)
{
    struct parsed_table *table = table_parse(text, error);
    if (!table)
        return false;
    int own;
    bool is_blank = table->row_count == 0 && !table->has_variables;
    bool is_good = is_blank || find_myself(table, &own, error);
    if (is_good && !is_blank)
        apply(gossip, table, own);
    table_parsed_free(table);
    return is_good;
}

bool table_adopt(struct gossip *gossip, struct slice text, struct error *error)
{
    struct parsed_table *table = table_parse(text, error);
    if (!table)
        return false;
    int own = table_find_row(table, &gossip->view.myself->id);
    if (own != TABLE_NOBODY) {
        order_reset(gossip, false);
        apply(gossip, table, own);
        duty_doubt_server(gossip);
        gossip->quiet_until_ms = gossip->ticked_ms = 0;
    }
    table_parsed_free(table);
    return own != TABLE_NOBODY ||
           error_set(error, "it does not list this node, %s", gossip->view.myself->id.text);
}
