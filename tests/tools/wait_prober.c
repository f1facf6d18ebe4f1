/* Measures how long a client waits. Increments KEY on a port of 127.0.0.1, one request at a time,
 * and follows a Redis Cluster's redirections to other ports there.
 *
 * Prints "ready" once the first request is answered. On SIGTERM it finishes its request and prints
 * JSON. An error reply, a lost connection and a count that is not the next one are errors. */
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

#define USAGE "usage: wait_prober PORT KEY"

enum {
    PAUSE_NS = 2000000, /* leaves the CPU to the move; a stall may seem this much shorter */
    PATIENCE_S = 60,
    MOST_REDIRECTIONS = 16,
};

struct connection {
    uint16_t port;
    FILE *replies; /* NULL while it is closed */
};

struct prober {
    struct connection owner, importer;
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

static bool connection_open(struct connection *connection)
{
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons(connection->port),
                                  .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    struct timeval patience = {.tv_sec = PATIENCE_S};
    int descriptor = socket(AF_INET, SOCK_STREAM, 0);
    if (descriptor < 0 ||
        setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) != 0 ||
        setsockopt(descriptor, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)) != 0)
        err(1, "socket");
    if (connect(descriptor, (struct sockaddr *)&address, sizeof(address)) != 0) {
        close(descriptor);
        return false;
    }
    connection->replies = memory_require(fdopen(descriptor, "r"));
    return true;
}

static void ask(struct prober *prober, struct connection *connection, const char *request)
{
    if ((connection->replies || connection_open(connection)) &&
        send(fileno(connection->replies), request, strlen(request), MSG_NOSIGNAL) > 0 &&
        fgets(prober->reply, sizeof(prober->reply), connection->replies)) {
        prober->reply[strcspn(prober->reply, "\r\n")] = '\0';
        return;
    }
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

int main(int argc, char **argv)
{
    static struct prober prober;
    if (argc != 3 || !read_port(argv[1], &prober.owner.port))
        errx(2, USAGE);
    prober.request = memory_format("*2\r\n$4\r\nINCR\r\n$%zu\r\n%s\r\n", strlen(argv[2]), argv[2]);
    sigset_t stop;
    sigemptyset(&stop);
    sigaddset(&stop, SIGTERM);
    sigprocmask(SIG_BLOCK, &stop, NULL);
    if (!increment(&prober))
        errx(1, "the first request failed: %s", prober.reply);
    puts("ready");
    fflush(stdout);

    int64_t requests = 0, errors = 0, longest_us = 0;
    do {
        int64_t started_us = clock_read_us(CLOCK_MONOTONIC);
        bool is_right = increment(&prober);
        int64_t waited_us = clock_read_us(CLOCK_MONOTONIC) - started_us;
        longest_us = MAX(longest_us, waited_us);
        requests++;
        if (!is_right && errors++ == 0)
            warnx("first wrong reply: %s", prober.reply);
    } while (sigtimedwait(&stop, NULL, &(struct timespec){.tv_nsec = PAUSE_NS}) != SIGTERM);

    printf("{\"requests\": %" PRId64 ", \"errors\": %" PRId64 ", \"longest_ms\": %.3f}\n", requests,
           errors, (double)longest_us / 1e3);
    connection_close(&prober.owner);
    connection_close(&prober.importer);
    free(prober.request);
    return 0;
}
