/* One thread's event loop. A turn waits for events, reads every socket that is ready, and then
 * writes each socket that has output once. Under load it may pause before it writes to the servers,
 * and read again; see pacer.h. */
#pragma once

#include "common/error.h"
#include "proxy/relay/connection.h"
#include "proxy/relay/pacer.h"
#include "proxy/relay/transfer.h"

struct loop {
    struct event_base *base;
    struct buffer_pool pool;
    struct connection_list readable, revisits, due_servers, due_clients, held;
    struct pacer pacer;
    int64_t awake_ms; /* when the thread was last seen to run */
    unsigned tick;    /* counts the firings of `hold_timer` */
    bool hold_timer_set;
    struct event *hold_timer;
    struct transfers transfers;
};

bool loop_init(struct loop *loop, bool use_io_uring, int64_t max_batch_delay_us,
               struct error *error);

/* Every connection must be closed. */
void loop_clear(struct loop *loop);

void loop_turn(struct loop *loop);

/* The end of a turn alone: revisits and writes, until none is asked for. */
void loop_settle(struct loop *loop);
