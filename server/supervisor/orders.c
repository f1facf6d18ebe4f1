#include "server/supervisor/orders.h"

#include <limits.h>

/* No server gets a second REPLICAOF that it does not need: each promotion makes it forget the
 * history before the last, which its siblings need for a partial resync. */
static enum order next_for_role(const struct orders *orders, const struct server_info *info)
{
    const struct server_role *role = &orders->role;
    switch (role->kind) {
    case SERVER_ROLE_PARKED:
        return info->is_master || info->master_port != 0 ? ORDER_PARK : ORDER_NONE;
    case SERVER_ROLE_MASTER:
        return info->is_master ? ORDER_NONE : ORDER_STAND_ALONE;
    case SERVER_ROLE_REPLICA:
        if (orders->given.announced_port != role->node_port)
            return ORDER_ANNOUNCE;
        return server_info_follows(info, &role->master) ? ORDER_NONE : ORDER_FOLLOW;
    default:
        return orders->given.announced_port ? ORDER_ANNOUNCE : ORDER_NONE;
    }
}

/* A paused master still sends its replicas a PING now and then, which counts in its offset. */
static enum order next_for_pause(const struct orders *orders, int64_t now_ms)
{
    const struct orders_given *given = &orders->given;
    if (now_ms >= orders->pause_until_ms) {
        if (given->pause_until_ms)
            return ORDER_UNPAUSE;
        return given->stops_pings ? ORDER_RESUME_PINGS : ORDER_NONE;
    }
    if (!given->stops_pings)
        return given->ping_period ? ORDER_STOP_PINGS : ORDER_READ_PING_PERIOD;
    return given->pause_until_ms == orders->pause_until_ms ? ORDER_NONE : ORDER_PAUSE;
}

enum order orders_next(const struct orders *orders, const struct server_info *info, int64_t now_ms)
{
    /* The role comes first, so that no write which a pause held back runs on a deposed master. */
    enum order order = next_for_role(orders, info);
    return order ? order : next_for_pause(orders, now_ms);
}

void orders_give(struct orders *orders, enum order order, struct inquiry *inquiry, int64_t now_ms)
{
    const struct server_role *role = &orders->role;
    struct orders_given *given = &orders->given;
    switch (order) {
    case ORDER_ANNOUNCE:
        given->announced_port = role->kind == SERVER_ROLE_REPLICA ? role->node_port : 0;
        inquiry_ask(inquiry, "CONFIG SET replica-announce-port %d", given->announced_port);
        break;
    case ORDER_STAND_ALONE:
        inquiry_ask(inquiry, "REPLICAOF NO ONE");
        break;
    case ORDER_FOLLOW:
        inquiry_ask(inquiry, "REPLICAOF %s %d", role->master.host, role->master.port);
        break;
    case ORDER_PARK:
        inquiry_ask(inquiry, "REPLICAOF 127.0.0.1 0");
        break;
    case ORDER_READ_PING_PERIOD:
        inquiry_ask(inquiry, "CONFIG GET repl-ping-replica-period");
        break;
    case ORDER_STOP_PINGS:
        given->stops_pings = true;
        inquiry_ask(inquiry, "CONFIG SET repl-ping-replica-period %d", INT_MAX);
        break;
    case ORDER_PAUSE:
        given->pause_until_ms = orders->pause_until_ms;
        inquiry_ask(inquiry, "CLIENT PAUSE %lld WRITE", (long long)orders->pause_until_ms - now_ms);
        break;
    case ORDER_UNPAUSE:
        given->pause_until_ms = 0;
        inquiry_ask(inquiry, "CLIENT UNPAUSE");
        break;
    case ORDER_RESUME_PINGS:
        given->stops_pings = false;
        inquiry_ask(inquiry, "CONFIG SET repl-ping-replica-period %lld",
                    (long long)given->ping_period);
        break;
    case ORDER_NONE:
        break;
    }
}

/* Leaves the record such that the order, or its opposite, is given again. */
static void doubt(struct orders_given *given, enum order order)
{
    if (order == ORDER_ANNOUNCE)
        given->announced_port = UINT16_MAX;
    else if (order == ORDER_PAUSE || order == ORDER_UNPAUSE)
        given->pause_until_ms = -1;
    else if (order == ORDER_STOP_PINGS || order == ORDER_RESUME_PINGS)
        given->stops_pings = order == ORDER_RESUME_PINGS;
}

bool orders_take_reply(struct orders *orders, enum order order, const redisReply *reply,
                       struct error *error)
{
    if (!reply || reply->type == REDIS_REPLY_ERROR) {
        doubt(&orders->given, order);
        return error_set(error, "%.300s", reply ? reply->str : "no reply");
    }
    if (order == ORDER_RESUME_PINGS)
        orders->given.ping_period = 0;
    if (order != ORDER_READ_PING_PERIOD)
        return true;
    return (reply->type == REDIS_REPLY_ARRAY && reply->elements == 2 &&
            slice_to_integer(inquiry_text(reply->element[1]), &orders->given.ping_period) &&
            orders->given.ping_period > 0) ||
           error_set(error, "it has no repl-ping-replica-period");
}
