/* The biggest or the coldest of the keys that a scan has met. A plain value. */
#pragma once

#include <jansson.h>

#include "common/metrics/meter.h"

enum {
    KEY_RANKING_LENGTH = 100,
    KEY_UNKNOWN = -1,
};

struct found_key {
    int64_t bytes;
    int64_t idle_s, frequency; /* a server keeps one of these; the other is KEY_UNKNOWN */
    size_t length;             /* of the whole name */
    int database, group;
    unsigned slot;
    char type[16];
    char name[METER_KEY_SIZE];
};

struct key_ranking {
    bool is_by_cold;
    size_t count;
    struct found_key keys[KEY_RANKING_LENGTH]; /* the biggest or coldest first */
};

/* A key that is offered again, as SCAN may cause, replaces itself. */
void key_ranking_offer(struct key_ranking *ranking, const struct found_key *key);

json_t *key_ranking_to_json(const struct key_ranking *ranking);
