/* Reads the text of a table of nodes, and checks all of it before anything is made of it. */
#pragma once

#include "common/error.h"
#include "server/gossip/peer.h"

enum {
    TABLE_NOBODY = -1 /* in place of a row's index */
};

struct table_row {
    size_t line; /* from 1 */
    struct peer_id id;
    struct peer_id master; /* empty if it has none, or that is not known */
    struct peer_address address;
    struct slice hostname; /* lies in the text */
    unsigned flags;
    bool awaits_pong;
    uint64_t config_epoch;
    struct slice slots; /* the rest of the line */
};

struct parsed_table {
    struct table_row *rows;
    size_t row_count;
    size_t line_count;
    bool has_variables;
    uint64_t current_epoch, last_vote_epoch;
    int16_t owners[SLOT_COUNT], migrating[SLOT_COUNT], importing[SLOT_COUNT]; /* of `rows` */
};

/* Returns NULL on failure, and the error begins "line N: ". */
struct parsed_table *table_parse(struct slice text, struct error *error);

void table_parsed_free(struct parsed_table *table);

/* The index of its row, or TABLE_NOBODY. */
int table_find_row(const struct parsed_table *table, const struct peer_id *id);
