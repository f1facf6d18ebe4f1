/* Decides, from what a server last said, which commands bring it to what is wanted of it. Does no
 * I/O. A plain value. */
#pragma once

#include "common/redis/inquiry.h"
#include "server/supervisor/supervisor.h"

enum order {
    ORDER_NONE,
    ORDER_ANNOUNCE,
    ORDER_STAND_ALONE,
    ORDER_FOLLOW,
    ORDER_PARK,
    ORDER_READ_PING_PERIOD,
    ORDER_STOP_PINGS,
    ORDER_PAUSE,
    ORDER_UNPAUSE,
    ORDER_RESUME_PINGS,
};

struct orders {
    struct server_role role;
    int64_t pause_until_ms; /* 0 for no pause */

    /* What this run of the server has been told. */
    struct orders_given {
        uint16_t announced_port;
        int64_t pause_until_ms;
        int64_t ping_period; /* its own, in seconds; 0 unless it has been read for a pause */
        bool stops_pings;
    } given;
};

/* ORDER_NONE when the server is as it should be. */
enum order orders_next(const struct orders *orders, const struct server_info *info, int64_t now_ms);

/* Asks it on `inquiry`, and counts it as given. */
void orders_give(struct orders *orders, enum order order, struct inquiry *inquiry, int64_t now_ms);

/* Takes the reply to the last order, or NULL if none will come. `error` describes a refusal. */
bool orders_take_reply(struct orders *orders, enum order order, const redisReply *reply,
                       struct error *error);
