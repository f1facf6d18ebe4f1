#include "proxy/worker.h"
#include "proxy/relay/tuning.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <unistd.h>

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
    struct board *board;
};

struct worker {
    pthread_t thread;
    int order_pipe[2];
    _Atomic uint64_t epoch;
    atomic_bool has_ended;

    /* The worker's thread alone uses the rest. */
    struct station *station;
    struct event *order_event;
    bool settling; /* the newest topology is not yet in force in full */
    bool stopping;
};

static void obey(struct worker *worker, const struct order *order)
{
    switch (order->kind) {
    case ORDER_TOPOLOGY:
        station_apply(worker->station, topology_retain(order->board->topology));
        readers_apply(&worker->station->readers, order->board);
        worker->settling = true;
        break;
    case ORDER_CLIENT:
        client_accept(worker->station->relay, order->socket);
        break;
    case ORDER_DRAIN:
        relay_drain(worker->station->relay);
        break;
    case ORDER_FINISH:
        relay_finish(worker->station->relay);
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

static void *run(void *context)
{
    struct worker *worker = context;
    struct relay *relay = worker->station->relay;
    tuning_prepare_thread();
    while (!worker->stopping) {
        loop_turn(&relay->loop);
        if (worker->settling && station_settle(worker->station)) {
            worker->settling = false;
            worker->epoch = worker->station->router.topology->epoch;
            eventfd_write(worker->station->commons->news, 1);
        }
        if (relay->draining && LIST_EMPTY(&relay->clients) && !worker->has_ended) {
            worker->has_ended = true;
            eventfd_write(worker->station->commons->news, 1);
        }
    }
    return NULL;
}

/* The thread must not be running. */
static void worker_free(struct worker *worker)
{
    event_free(worker->order_event);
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

struct worker *worker_start(struct station *station, struct error *error)
{
    struct worker *worker = memory_new(1, sizeof(*worker));
    worker->station = station;
    if (pipe2(worker->order_pipe, O_CLOEXEC) != 0) {
        error_format(error, "cannot make a pipe for a worker thread: %s", strerror(errno));
        free(worker);
        return NULL;
    }
    worker->order_event = memory_require(event_new(station->relay->loop.base, worker->order_pipe[0],
                                                   EV_READ | EV_PERSIST, on_orders, worker));
    event_add(worker->order_event, NULL);
    if (start_thread(worker, error))
        return worker;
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

void worker_give_topology(struct worker *worker, struct board *board)
{
    give(worker, (struct order){.kind = ORDER_TOPOLOGY, .board = board_retain(board)});
}

void worker_give_client(struct worker *worker, int socket)
{
    worker->station->client_count++;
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
    return worker->station->client_count;
}

uint64_t worker_epoch(const struct worker *worker)
{
    return worker->epoch;
}

bool worker_has_ended(const struct worker *worker)
{
    return worker->has_ended;
}
