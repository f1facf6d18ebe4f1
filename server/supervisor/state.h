/* What the supervisor's two halves share: supervisor.c, which takes the node's wishes and the
 * keeper's news, and monitor.c, which talks to the server. */
#pragma once

#include "common/redis/prompt.h"
#include "server/supervisor/keeper.h"
#include "server/supervisor/orders.h"

enum question {
    QUESTION_NONE,
    QUESTION_INFO,
    QUESTION_OLD_MARK,
    QUESTION_MARK,
    QUESTION_ORDER,
    QUESTION_FAREWELL,
};

struct supervisor {
    struct event_base *base;
    struct dialer *dialer;
    const struct supervisor_handlers *handlers;
    void *context;
    struct address node;
    struct keeper keeper;
    struct orders orders;
    struct server_view view;
    bool is_tethered, is_close, is_stopping, has_stopped;
    uint64_t wishes; /* counts the changes to `orders` */

    struct inquiry *connection;
    struct event *timer;
    enum question question; /* the one that is unanswered */
    enum order order;
    uint64_t asked_wishes; /* `wishes` when it was asked */
    int64_t asked_ms;      /* when the oldest question was asked that has had no INFO since; or 0 */
    /* An attached server that answers the node's first question was there before the node. */
    bool may_inherit;
    bool has_read_mark, is_marked;
    int64_t next_order_ms, next_farewell_ms;
    struct error refusal; /* the last that was logged */
    struct prompt prompt;
    int64_t prompt_until_ms;
};

/* The timer's callback. */
void monitor_tick(evutil_socket_t socket, short events, void *context);

/* Has the server asked as soon as it can be. */
void monitor_hurry(struct supervisor *supervisor);

/* The run is over: forgets it, and what was wanted of it. */
void monitor_forget_run(struct supervisor *supervisor);

void monitor_disconnect(struct supervisor *supervisor);

bool monitor_says_busy(const redisReply *reply);

/* Reads the reply to INFO, and checks that it comes from the keeper's server. */
bool monitor_read_info(struct keeper *keeper, const redisReply *reply, struct server_info *info,
                       struct error *error);

/* Takes the server one step towards its end. `info` is NULL unless it has just answered. Returns a
 * command to send it, or NULL. */
const char *supervisor_farewell(struct supervisor *supervisor, const struct server_info *info,
                                bool is_in_script);

/* Calls `stopped`, once, if the supervisor is stopping and has no process left to end. */
bool supervisor_finish(struct supervisor *supervisor);
