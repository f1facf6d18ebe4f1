#include "proxy/worker.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "proxy/dispatch.h"
#include "proxy/session.h"

enum {
    ORDERS_A_TURN = 64
};

struct order {
    enum {
        ORDER_TOPOLOGY,
        ORDER_CLIENT,
        ORDER_DRAIN,
        ORDER_FINISH,
        ORDER_STOP,
    } kind;
    int socket;
    struct topology *topology;
};

struct worker {
    pthread_t thread;
    int order_pipe[2];
    int news;
    atomic_size_t client_count;
    _Atomic uint64_t epoch;
    atomic_bool has_ended;

    /* The worker's thread alone uses the rest. */
    struct relay *relay;
    struct router router;
    struct event *order_event;
    bool stopping;
};

static void obey(struct worker *worker, const struct order *order)
{
    switch (order->kind) {
    case ORDER_TOPOLOGY:
        router_apply(&worker->router, order->topology);
        break;
    case ORDER_CLIENT:
        client_accept(worker->relay, order->socket);
        break;
    case ORDER_DRAIN:
        relay_drain(worker->relay);
        break;
    case ORDER_FINISH:
        relay_finish(worker->relay);
        break;
    case ORDER_STOP:
        worker->stopping = true;
        break;
    }
}

static void on_orders(evutil_socket_t pipe, short events, void *context)
{
    (void)events;
    struct order orders[ORDERS_A_TURN];
    ssize_t size = read(pipe, orders, sizeof(orders));
    for (ssize_t index = 0; index < size / (ssize_t)sizeof(*orders); index++)
        obey(context, &orders[index]);
}

static void on_call(void *context, struct client *client, const struct call *call)
{
    struct worker *worker = context;
    dispatch_call(&worker->router, client, call);
}

static void on_client_closed(void *context)
{
    struct worker *worker = context;
    worker->client_count--;
}

static void *run(void *context)
{
    struct worker *worker = context;
    struct relay *relay = worker->relay;
    /* By default the kernel may add 50 µs to each of the loop's short pauses. */
    prctl(PR_SET_TIMERSLACK, 1000);
    while (!worker->stopping) {
        loop_turn(&relay->loop);
        if (worker->router.settling && router_settle(&worker->router)) {
            worker->epoch = worker->router.topology->epoch;
            eventfd_write(worker->news, 1);
        }
        if (relay->draining && LIST_EMPTY(&relay->clients) && !worker->has_ended) {
            worker->has_ended = true;
            eventfd_write(worker->news, 1);
        }
    }
    return NULL;
}

static struct relay *make_relay(struct worker *worker, const struct settings *settings,
                                const char *name, struct error *error)
{
    struct relay_options options = {
        .request_limits = {.argument = settings_number(settings, SETTING_MAX_ARGUMENT_SIZE),
                           .request = settings_number(settings, SETTING_MAX_REQUEST_SIZE),
                           .inline_request = settings_number(settings, SETTING_MAX_INLINE_SIZE)},
        .max_unread_replies = settings_number(settings, SETTING_MAX_UNREAD_REPLIES),
        .max_server_queue = settings_number(settings, SETTING_MAX_SERVER_QUEUE),
        .server_timeout_ms = settings_number(settings, SETTING_SERVER_TIMEOUT_MS),
        .max_batch_delay_us = settings_number(settings, SETTING_MAX_BATCH_DELAY_US),
        .use_io_uring = settings_number(settings, SETTING_IO_URING),
        .dns_server = settings_text(settings, SETTING_DNS_SERVER),
        .name = name,
        .session_size = sizeof(struct session),
        .dispatch = on_call,
        .client_closed = on_client_closed,
        .context = worker,
    };
    return relay_new(&options, error);
}

/* The thread must not be running. */
static void worker_free(struct worker *worker)
{
    if (worker->relay) {
        router_clear(&worker->router);
        event_free(worker->order_event);
        relay_free(worker->relay);
    }
    close(worker->order_pipe[0]);
    close(worker->order_pipe[1]);
    free(worker);
}

static bool start_thread(struct worker *worker, struct error *error)
{
    /* Signals are the main thread's business. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    int status = pthread_create(&worker->thread, NULL, run, worker);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (status != 0)
        return error_set(error, "cannot start a worker thread: %s; lower the threads setting",
                         strerror(status));
    pthread_setname_np(worker->thread, "keyway-worker");
    return true;
}

struct worker *worker_start(const struct settings *settings, const char *name, int news,
                            struct error *error)
{
    struct worker *worker = memory_new(1, sizeof(*worker));
    worker->news = news;
    if (pipe2(worker->order_pipe, O_CLOEXEC) != 0) {
        error_format(error, "cannot make a pipe for a worker thread: %s", strerror(errno));
        free(worker);
        return NULL;
    }
    worker->relay = worker->router.relay = make_relay(worker, settings, name, error);
    if (worker->relay) {
        worker->order_event =
            memory_require(event_new(worker->relay->loop.base, worker->order_pipe[0],
                                     EV_READ | EV_PERSIST, on_orders, worker));
        event_add(worker->order_event, NULL);
        if (start_thread(worker, error))
            return worker;
    }
    worker_free(worker);
    return NULL;
}

/* Waits if the pipe is full, which bounds the queue of orders. */
static void give(struct worker *worker, struct order order)
{
    while (write(worker->order_pipe[1], &order, sizeof(order)) < 0 && errno == EINTR)
        ;
}

void worker_stop(struct worker *worker)
{
    give(worker, (struct order){.kind = ORDER_STOP});
    pthread_join(worker->thread, NULL);
    worker_free(worker);
}

void worker_give_topology(struct worker *worker, struct topology *topology)
{
    give(worker, (struct order){.kind = ORDER_TOPOLOGY, .topology = topology_retain(topology)});
}

void worker_give_client(struct worker *worker, int socket)
{
    worker->client_count++;
    give(worker, (struct order){.kind = ORDER_CLIENT, .socket = socket});
}

void worker_drain(struct worker *worker)
{
    give(worker, (struct order){.kind = ORDER_DRAIN});
}

void worker_finish(struct worker *worker)
{
    give(worker, (struct order){.kind = ORDER_FINISH});
}

size_t worker_client_count(const struct worker *worker)
{
    return worker->client_count;
}

uint64_t worker_epoch(const struct worker *worker)
{
    return worker->epoch;
}

bool worker_has_ended(const struct worker *worker)
{
    return worker->has_ended;
}
