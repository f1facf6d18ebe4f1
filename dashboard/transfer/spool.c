#include "dashboard/transfer/spool.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/param.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/transfer/temporary.h"

enum {
    PATIENCE_MS = 60000, /* a source sends at least a keep-alive every 10 s */
    LONGEST_INTERVAL_MS = 500,
    FULL_PAUSE_MS = 2,
};

#define CHUNK_SIZE (256 * KIB)

/* The file is a ring, in which byte number `origin` is at offset 0. Whenever it is empty it begins
 * again from there, so it stays small while the reader keeps up. */
struct spool {
    struct intake intake;
    const struct halt *halt;
    int socket, file;
    uint64_t limit;
    int news; /* from the pump to the reader */
    struct halt closing;
    pthread_t pump;
    _Atomic(const char *) repeated;
    atomic_int interval_ms;
    int64_t repeated_ms; /* the pump's */

    pthread_mutex_t lock;
    uint64_t origin, written, taken;
    bool has_ended;
    struct error failure;

    char incoming[CHUNK_SIZE], outgoing[CHUNK_SIZE];
};

static void repeat_if_due(struct spool *spool, bool was_silent)
{
    const char *text = spool->repeated;
    int64_t now_ms = clock_now_ms();
    if (!text || (!was_silent && now_ms - spool->repeated_ms < LONGEST_INTERVAL_MS))
        return;
    spool->repeated_ms = now_ms;
    /* Only if all of it will fit. A broken connection shows when it is read. */
    if (halt_wait(&spool->closing, spool->socket, POLLOUT, 0) == HALT_READY)
        send(spool->socket, text, strlen(text), MSG_NOSIGNAL);
}

/* Stores as much as there is room for, which may be nothing. */
static bool store_some(struct spool *spool, struct slice *bytes, struct error *error)
{
    pthread_mutex_lock(&spool->lock);
    uint64_t backlog = spool->written - spool->taken;
    if (backlog == 0)
        spool->origin = spool->written;
    uint64_t offset = (spool->written - spool->origin) % spool->limit;
    pthread_mutex_unlock(&spool->lock);

    size_t length = MIN(bytes->length, spool->limit - MAX(backlog, offset));
    if (!temporary_write(spool->file, offset, (struct slice){bytes->data, length}, error))
        return backlog > 0;
    *bytes = (struct slice){bytes->data + length, bytes->length - length};
    pthread_mutex_lock(&spool->lock);
    spool->written += length;
    pthread_mutex_unlock(&spool->lock);
    eventfd_write(spool->news, 1);
    return true;
}

static bool store(struct spool *spool, struct slice bytes, struct error *error)
{
    while (store_some(spool, &bytes, error)) {
        repeat_if_due(spool, false);
        if (bytes.length == 0)
            return true;
        if (!halt_sleep(&spool->closing, FULL_PAUSE_MS, error))
            break;
    }
    return false;
}

static bool pump_once(struct spool *spool, struct error *error)
{
    ssize_t length = recv(spool->socket, spool->incoming, CHUNK_SIZE, 0);
    if (length > 0)
        return store(spool, (struct slice){spool->incoming, length}, error);
    if (length == 0 || errno != EAGAIN)
        return error_set(error, "the replication link ended (%s); the source's log may say why",
                         length == 0 ? "it was closed" : strerror(errno));
    if (halt_wait(&spool->closing, spool->socket, POLLIN, spool->interval_ms) == HALT_TIMED_OUT)
        repeat_if_due(spool, true);
    return true;
}

static void *pump(void *context)
{
    struct spool *spool = context;
    struct error error;
    while (halt_check(&spool->closing, &error) && pump_once(spool, &error))
        ;
    pthread_mutex_lock(&spool->lock);
    spool->has_ended = true;
    spool->failure = error;
    pthread_mutex_unlock(&spool->lock);
    eventfd_write(spool->news, 1);
    return NULL;
}

bool spool_await(struct spool *spool, int64_t timeout_ms)
{
    int64_t deadline_ms = clock_now_ms() + timeout_ms;
    while (spool->intake.next == spool->intake.end) {
        pthread_mutex_lock(&spool->lock);
        bool is_ready = spool->has_ended || spool->written > spool->taken;
        pthread_mutex_unlock(&spool->lock);
        if (is_ready)
            break;
        enum halt_wake wake =
            halt_wait(spool->halt, spool->news, POLLIN, deadline_ms - clock_now_ms());
        if (wake != HALT_READY)
            return wake == HALT_RAISED;
        eventfd_read(spool->news, &(eventfd_t){0});
    }
    return true;
}

static bool refill(struct intake *intake, struct error *error)
{
    struct spool *spool = CONTAINER_OF(intake, struct spool, intake);
    if (!spool_await(spool, PATIENCE_MS))
        return error_set(error, "the replication link has been silent for %d s",
                         PATIENCE_MS / 1000);
    if (!halt_check(spool->halt, error))
        return false;
    pthread_mutex_lock(&spool->lock);
    uint64_t offset = (spool->taken - spool->origin) % spool->limit;
    size_t length = MIN(MIN(spool->written - spool->taken, spool->limit - offset), CHUNK_SIZE);
    if (length == 0)
        *error = spool->failure;
    pthread_mutex_unlock(&spool->lock);
    if (length == 0 || !temporary_read(spool->file, offset, spool->outgoing, length, error))
        return false;
    pthread_mutex_lock(&spool->lock);
    spool->taken += length;
    pthread_mutex_unlock(&spool->lock);
    intake->next = spool->outgoing;
    intake->end = spool->outgoing + length;
    return true;
}

static void release(struct spool *spool)
{
    int descriptors[] = {spool->socket, spool->file, spool->news, spool->closing.descriptor};
    for (size_t i = 0; i < ARRAY_LENGTH(descriptors); i++)
        if (descriptors[i] >= 0)
            close(descriptors[i]);
    pthread_mutex_destroy(&spool->lock);
    free(spool);
}

struct spool *spool_new(int socket, struct spool_options options, const struct halt *halt,
                        struct error *error)
{
    struct spool *spool = memory_new(1, sizeof(*spool));
    spool->intake.refill = refill;
    spool->halt = halt;
    spool->socket = socket;
    spool->limit = options.limit;
    spool->interval_ms = FULL_PAUSE_MS;
    pthread_mutex_init(&spool->lock, NULL);
    spool->file = temporary_open(options.directory, error);
    spool->news = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    int cause = spool->news < 0 ? errno : 0;
    if (halt_init(&spool->closing, error) && spool->file >= 0) {
        cause = cause ? cause : pthread_create(&spool->pump, NULL, pump, spool);
        if (cause == 0)
            return spool;
        error_format(error, "cannot start reading the replication link: %s", strerror(cause));
    }
    release(spool);
    return NULL;
}

void spool_free(struct spool *spool)
{
    if (!spool)
        return;
    halt_raise(&spool->closing);
    pthread_join(spool->pump, NULL);
    release(spool);
}

struct intake *spool_intake(struct spool *spool)
{
    return &spool->intake;
}

void spool_repeat(struct spool *spool, const char *text, int interval_ms)
{
    spool->repeated = text;
    spool->interval_ms = interval_ms;
}

uint64_t spool_received(struct spool *spool)
{
    pthread_mutex_lock(&spool->lock);
    uint64_t written = spool->written;
    pthread_mutex_unlock(&spool->lock);
    return written;
}

uint64_t spool_consumed(const struct spool *spool)
{
    return spool->taken - (spool->intake.end - spool->intake.next);
}
