/* Measures how long a client waits. Increments KEY on a port of 127.0.0.1, one request at a time,
 * and follows a Redis Cluster's redirections to other ports there.
 *
 * With a directory, which is the ports of sentinels or of a cluster's nodes, it does not wait long
 * for a server, and after any failure asks the next of those ports for the master.
 *
 * Prints "ready" once the first request is answered. On SIGTERM it finishes its request and prints
 * JSON. An error reply, a lost connection and a count that is not the next one are errors. A gap
 * is the time between two counts, and a count that has fallen back shows how many were lost. */
#include <arpa/inet.h>
#include <err.h>
#include <inttypes.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/memory.h"
#include "common/slice.h"

#define USAGE "usage: wait_prober PORT KEY [sentinel|cluster PORT...]"
#define ASK_SENTINEL "SENTINEL GET-MASTER-ADDR-BY-NAME mymaster\r\n"

enum {
    PAUSE_NS = 2000000,        /* leaves the CPU to the move; a stall may seem this much shorter */
    RETRY_PAUSE_NS = 20000000, /* after a failure, with a directory */
    PATIENCE_MS = 60000,
    SHORT_PATIENCE_MS = 250,
    MOST_PORTS = 16,
    LINES_TO_PORT = 4, /* after the first of a sentinel's answer */
    MOST_REDIRECTIONS = 16,
};

struct connection {
    uint16_t port;
    FILE *replies; /* NULL while it is closed */
};

struct directory {
    bool has_sentinels;
    uint16_t ports[MOST_PORTS];
    size_t count, asked;
};

struct tally {
    int64_t requests, errors, lost, longest_us, gap_us;
    int64_t acknowledged, acknowledged_us; /* the last count that came, and when */
};

struct prober {
    struct connection owner, importer;
    struct directory directory;
    int64_t patience_ms; /* of connections yet to be opened */
    char *request;
    char reply[256]; /* the last one, or what went wrong */
    int64_t count;   /* the key's value, or 0 if that is unknown */
};

static void connection_close(struct connection *connection)
{
    if (connection->replies)
        fclose(connection->replies);
    connection->replies = NULL;
}

static bool connection_open(struct connection *connection, int64_t patience_ms)
{
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons(connection->port),
                                  .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    struct timeval patience = clock_interval(patience_ms);
    int descriptor = socket(AF_INET, SOCK_STREAM, 0);
    if (descriptor < 0 ||
        setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) != 0 ||
        setsockopt(descriptor, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience)) != 0 ||
        setsockopt(descriptor, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)) != 0)
        err(1, "socket");
    if (connect(descriptor, (struct sockaddr *)&address, sizeof(address)) != 0) {
        close(descriptor);
        return false;
    }
    connection->replies = memory_require(fdopen(descriptor, "r"));
    return true;
}

static bool read_line(struct prober *prober, struct connection *connection)
{
    if (!fgets(prober->reply, sizeof(prober->reply), connection->replies))
        return false;
    prober->reply[strcspn(prober->reply, "\r\n")] = '\0';
    return true;
}

static void ask(struct prober *prober, struct connection *connection, const char *request)
{
    if ((connection->replies || connection_open(connection, prober->patience_ms)) &&
        send(fileno(connection->replies), request, strlen(request), MSG_NOSIGNAL) > 0 &&
        read_line(prober, connection))
        return;
    snprintf(prober->reply, sizeof(prober->reply), "no reply from port %d", connection->port);
    connection_close(connection);
}

static bool read_port(const char *text, uint16_t *port)
{
    int64_t number;
    if (!slice_to_integer(slice_of(text), &number) || number < 1 || number > UINT16_MAX)
        return false;
    *port = (uint16_t)number;
    return true;
}

/* Points `connection` at the port that `reply` names, if that is a redirection of this kind. */
static bool redirect(struct connection *connection, const char *reply, const char *kind)
{
    const char *colon = strrchr(reply, ':');
    uint16_t port;
    if (!slice_begins_with(slice_of(reply), slice_of(kind)) || !colon ||
        !read_port(colon + 1, &port))
        return false;
    if (port != connection->port)
        connection_close(connection);
    connection->port = port;
    return true;
}

static bool increment(struct prober *prober)
{
    ask(prober, &prober->owner, prober->request);
    for (int i = 0; i < MOST_REDIRECTIONS; i++) {
        if (redirect(&prober->owner, prober->reply, "-MOVED ")) {
            ask(prober, &prober->owner, prober->request);
        } else if (redirect(&prober->importer, prober->reply, "-ASK ")) {
            ask(prober, &prober->importer, "*1\r\n$6\r\nASKING\r\n");
            ask(prober, &prober->importer, prober->request);
        } else {
            break;
        }
    }
    int64_t before = prober->count;
    if (prober->reply[0] != ':' || !slice_to_integer(slice_of(prober->reply + 1), &prober->count)) {
        prober->count = 0;
        return false;
    }
    return before == 0 || prober->count - 1 == before;
}

static void find_master(struct prober *prober)
{
    struct directory *directory = &prober->directory;
    struct connection next = {.port = directory->ports[directory->asked++ % directory->count]};
    connection_close(&prober->owner);
    if (!directory->has_sentinels) {
        prober->owner = next; /* any node redirects to the master that it knows */
        return;
    }
    ask(prober, &next, ASK_SENTINEL);
    bool is_answered = next.replies && strcmp(prober->reply, "*2") == 0;
    for (int i = 0; is_answered && i < LINES_TO_PORT; i++)
        is_answered = read_line(prober, &next);
    if (is_answered)
        read_port(prober->reply, &prober->owner.port);
    connection_close(&next);
}

static bool read_directory(struct directory *directory, int count, char **words)
{
    if (count == 0)
        return true;
    directory->has_sentinels = strcmp(words[0], "sentinel") == 0;
    if (count < 2 || count - 1 > MOST_PORTS ||
        (!directory->has_sentinels && strcmp(words[0], "cluster") != 0))
        return false;
    for (int i = 1; i < count; i++)
        if (!read_port(words[i], &directory->ports[directory->count++]))
            return false;
    return true;
}

/* Sends one request, and returns the nanoseconds to pause before the next. */
static long probe(struct prober *prober, struct tally *tally)
{
    int64_t started_us = clock_read_us(CLOCK_MONOTONIC);
    bool is_right = increment(prober);
    int64_t ended_us = clock_read_us(CLOCK_MONOTONIC);
    tally->longest_us = MAX(tally->longest_us, ended_us - started_us);
    tally->gap_us = MAX(tally->gap_us, ended_us - tally->acknowledged_us);
    tally->requests++;
    if (!is_right && tally->errors++ == 0)
        warnx("first wrong reply: %s", prober->reply);
    if (prober->count) {
        tally->lost += MAX(tally->acknowledged + 1 - prober->count, 0);
        tally->acknowledged = prober->count;
        tally->acknowledged_us = ended_us;
    } else if (prober->directory.count) {
        find_master(prober);
        return RETRY_PAUSE_NS;
    }
    return PAUSE_NS;
}

int main(int argc, char **argv)
{
    static struct prober prober;
    if (argc < 3 || !read_port(argv[1], &prober.owner.port) ||
        !read_directory(&prober.directory, argc - 3, argv + 3))
        errx(2, USAGE);
    prober.patience_ms = PATIENCE_MS;
    prober.request = memory_format("*2\r\n$4\r\nINCR\r\n$%zu\r\n%s\r\n", strlen(argv[2]), argv[2]);
    sigset_t stop;
    sigemptyset(&stop);
    sigaddset(&stop, SIGTERM);
    sigprocmask(SIG_BLOCK, &stop, NULL);
    if (!increment(&prober))
        errx(1, "the first request failed: %s", prober.reply);
    if (prober.directory.count) {
        prober.patience_ms = SHORT_PATIENCE_MS;
        connection_close(&prober.owner);
    }
    struct tally tally = {.acknowledged = prober.count,
                          .acknowledged_us = clock_read_us(CLOCK_MONOTONIC)};
    puts("ready");
    fflush(stdout);

    struct timespec pause = {0};
    do {
        pause.tv_nsec = probe(&prober, &tally);
    } while (sigtimedwait(&stop, NULL, &pause) != SIGTERM);

    printf("{\"requests\": %" PRId64 ", \"errors\": %" PRId64 ", \"lost\": %" PRId64
           ", \"longest_ms\": %.3f, \"gap_ms\": %.3f}\n",
           tally.requests, tally.errors, tally.lost, (double)tally.longest_us / 1e3,
           (double)tally.gap_us / 1e3);
    connection_close(&prober.owner);
    connection_close(&prober.importer);
    free(prober.request);
    return 0;
}
