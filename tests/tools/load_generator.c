/* Generates the benchmark's loads that redis-benchmark cannot, on a port of 127.0.0.1:
 *
 *   one-slot, several-slots   transactions that each set and get WIDTH keys, out of about KEYS
 *   publish                   messages to a channel for each client, with WIDTH subscribers
 *
 * Each client sends BATCHES pipelines, the next once the last has been answered and delivered.
 * Requests are made beforehand and replies are compared with the bytes expected, so that a
 * pipeline costs little more than its system calls. Prints CSV as redis-benchmark does. */
#include <arpa/inet.h>
#include <err.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/memory.h"
#include "common/slice.h"

#define USAGE "load_generator KIND PORT CLIENTS PIPELINE BATCHES SIZE WIDTH KEYS"

struct text {
    char *data;
    size_t length;
};

struct connection {
    int descriptor;
    struct client *client;
    struct text reply; /* what it receives, over and over */
    size_t offset;     /* how much of the current one has come */
    size_t awaited;    /* bytes */
};

/* A sender and its subscribers, if any. */
struct client {
    struct connection *connections; /* the sender is first */
    size_t waiting;                 /* connections that still await bytes */
    struct text publishes;          /* one pipeline */
    struct slice unsent;
    bool awaits_room;
    size_t batches;
    int64_t started_us;
};

struct load {
    size_t port, client_count, pipeline, batches, size, width, keys;
    size_t subscribers;
    char *value;
    struct text transactions; /* all of one length; a pipeline is a run of them */
    size_t transaction_count;
    struct client *clients;
    int poller;
    unsigned seed;
    int64_t *latencies_us; /* of each finished pipeline */
    size_t finished;
};

static FILE *text_open(struct text *text)
{
    return memory_require(open_memstream(&text->data, &text->length));
}

static void text_close(FILE *stream)
{
    if (ferror(stream) || fclose(stream) != 0)
        errx(1, "out of memory; lower SIZE, PIPELINE or KEYS");
}

/* `words` ends with NULL. */
static void put_array(FILE *stream, const char *const *words)
{
    size_t count = 0;
    while (words[count])
        count++;
    fprintf(stream, "*%zu\r\n", count);
    for (size_t i = 0; i < count; i++)
        fprintf(stream, "$%zu\r\n%s\r\n", strlen(words[i]), words[i]);
}

#define PUT_ARRAY(stream, ...) put_array(stream, (const char *const[]){__VA_ARGS__, NULL})

static void prepare_transactions(struct load *load, bool one_slot)
{
    load->transaction_count = load->keys / load->width + load->pipeline;
    FILE *stream = text_open(&load->transactions);
    for (size_t number = 0; number < load->transaction_count; number++) {
        PUT_ARRAY(stream, "MULTI");
        for (size_t i = 0; i < load->width; i++) {
            char key[64];
            snprintf(key, sizeof(key), one_slot ? "{%010zu}:%010zu" : "(%010zu):%010zu", number, i);
            PUT_ARRAY(stream, "SET", key, load->value);
            PUT_ARRAY(stream, "GET", key);
        }
        PUT_ARRAY(stream, "EXEC");
    }
    text_close(stream);
}

static void expect_transactions(const struct load *load, struct connection *connection)
{
    FILE *stream = text_open(&connection->reply);
    fputs("+OK\r\n", stream);
    for (size_t i = 0; i < 2 * load->width; i++)
        fputs("+QUEUED\r\n", stream);
    fprintf(stream, "*%zu\r\n", 2 * load->width);
    for (size_t i = 0; i < load->width; i++)
        fprintf(stream, "+OK\r\n$%zu\r\n%s\r\n", load->size, load->value);
    text_close(stream);
}

static void watch(const struct load *load, struct connection *connection, int change, bool room)
{
    struct epoll_event event = {.events = EPOLLIN | (room ? EPOLLOUT : 0), .data.ptr = connection};
    if (epoll_ctl(load->poller, change, connection->descriptor, &event) != 0)
        err(1, "epoll_ctl");
}

static void connection_open(const struct load *load, struct connection *connection)
{
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons(load->port),
                                  .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    /* Closing with a reset leaves no port waiting, of which there would be thousands. */
    struct linger reset = {.l_onoff = 1};
    int descriptor = socket(AF_INET, SOCK_STREAM, 0);
    if (descriptor < 0 || connect(descriptor, (struct sockaddr *)&address, sizeof(address)) != 0 ||
        setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) != 0 ||
        setsockopt(descriptor, SOL_SOCKET, SO_LINGER, &reset, sizeof(reset)) != 0)
        err(1, "connecting to port %zu", load->port);
    connection->descriptor = descriptor;
    watch(load, connection, EPOLL_CTL_ADD, false);
}

static void fail_on_reply(const char *bytes, size_t length)
{
    char shown[200] = "";
    for (size_t i = 0; i < MIN(length, sizeof(shown) - 1); i++)
        shown[i] = (char)(bytes[i] < ' ' ? ' ' : bytes[i]);
    errx(1, "unexpected reply: %s", shown);
}

/* Waits for bytes, and exits unless they are the awaited ones. */
static void connection_read(struct connection *connection)
{
    static char bytes[256 * KIB];
    ssize_t result = recv(connection->descriptor, bytes, sizeof(bytes), 0);
    if (result <= 0)
        errx(1, "a connection was closed: %s", result ? strerror(errno) : "end of file");
    size_t length = result;
    for (size_t done = 0; done < length;) {
        size_t part = MIN(length - done, connection->reply.length - connection->offset);
        if (part > connection->awaited ||
            memcmp(bytes + done, connection->reply.data + connection->offset, part) != 0)
            fail_on_reply(bytes + done, length - done);
        done += part;
        connection->awaited -= part;
        connection->offset = (connection->offset + part) % connection->reply.length;
    }
}

static void subscribe(const struct load *load, struct connection *connection, const char *channel)
{
    size_t length = strlen(channel);
    if (dprintf(connection->descriptor, "*2\r\n$9\r\nSUBSCRIBE\r\n$%zu\r\n%s\r\n", length,
                channel) < 0)
        err(1, "subscribing");
    FILE *stream = text_open(&connection->reply);
    fprintf(stream, "*3\r\n$9\r\nsubscribe\r\n$%zu\r\n%s\r\n:1\r\n", length, channel);
    text_close(stream);
    for (connection->awaited = connection->reply.length; connection->awaited;)
        connection_read(connection);
    free(connection->reply.data);

    stream = text_open(&connection->reply);
    PUT_ARRAY(stream, "message", channel, load->value);
    text_close(stream);
}

static void prepare_channel(const struct load *load, struct client *client)
{
    /* With the process in its name, it has no subscribers left over from another run. */
    char channel[64];
    snprintf(channel, sizeof(channel), "channel:%08d:%06td", getpid(), client - load->clients);
    for (size_t i = 1; i <= load->subscribers; i++)
        subscribe(load, &client->connections[i], channel);

    FILE *stream = text_open(&client->publishes);
    for (size_t i = 0; i < load->pipeline; i++)
        PUT_ARRAY(stream, "PUBLISH", channel, load->value);
    text_close(stream);
    stream = text_open(&client->connections->reply);
    fprintf(stream, ":%zu\r\n", load->subscribers);
    text_close(stream);
}

static void client_open(const struct load *load, struct client *client)
{
    client->connections = memory_new(1 + load->subscribers, sizeof(struct connection));
    for (size_t i = 0; i <= load->subscribers; i++) {
        client->connections[i].client = client;
        connection_open(load, &client->connections[i]);
    }
    if (load->subscribers)
        prepare_channel(load, client);
    else
        expect_transactions(load, client->connections);
}

static void client_close(const struct load *load, struct client *client)
{
    for (size_t i = 0; i <= load->subscribers; i++) {
        close(client->connections[i].descriptor);
        free(client->connections[i].reply.data);
    }
    free(client->connections);
    free(client->publishes.data);
}

static void client_write(const struct load *load, struct client *client)
{
    ssize_t sent = send(client->connections->descriptor, client->unsent.data, client->unsent.length,
                        MSG_DONTWAIT | MSG_NOSIGNAL);
    if (sent < 0 && errno != EAGAIN)
        err(1, "a connection was closed");
    if (sent > 0)
        client->unsent = (struct slice){client->unsent.data + sent, client->unsent.length - sent};
    if (client->awaits_room != (client->unsent.length > 0)) {
        client->awaits_room = !client->awaits_room;
        watch(load, client->connections, EPOLL_CTL_MOD, client->awaits_room);
    }
}

static void client_start_batch(struct load *load, struct client *client)
{
    if (load->subscribers) {
        client->unsent = (struct slice){client->publishes.data, client->publishes.length};
    } else {
        size_t each = load->transactions.length / load->transaction_count;
        size_t first = rand_r(&load->seed) % (load->transaction_count - load->pipeline + 1);
        client->unsent =
            (struct slice){load->transactions.data + first * each, load->pipeline * each};
    }
    client->waiting = 1 + load->subscribers;
    for (size_t i = 0; i < client->waiting; i++)
        client->connections[i].awaited = load->pipeline * client->connections[i].reply.length;
    client->started_us = clock_read_us(CLOCK_MONOTONIC);
    client_write(load, client);
}

static void handle(struct load *load, struct connection *connection, uint32_t events)
{
    struct client *client = connection->client;
    if (events & EPOLLOUT)
        client_write(load, client);
    if (events == EPOLLOUT)
        return;
    connection_read(connection);
    if (connection->awaited || --client->waiting)
        return;
    load->latencies_us[load->finished++] = clock_read_us(CLOCK_MONOTONIC) - client->started_us;
    if (++client->batches < load->batches)
        client_start_batch(load, client);
}

static int compare_latencies(const void *left, const void *right)
{
    int64_t difference = *(const int64_t *)left - *(const int64_t *)right;
    return (difference > 0) - (difference < 0);
}

static double latency_ms(const struct load *load, size_t percentile)
{
    size_t index = load->finished * percentile / 100;
    return (double)load->latencies_us[index] / 1e3;
}

static void run(struct load *load)
{
    int64_t started_us = clock_read_us(CLOCK_MONOTONIC);
    for (size_t i = 0; i < load->client_count; i++)
        client_start_batch(load, &load->clients[i]);
    while (load->finished < load->client_count * load->batches) {
        struct epoll_event events[256];
        int count = epoll_wait(load->poller, events, ARRAY_LENGTH(events), -1);
        if (count < 0 && errno != EINTR)
            err(1, "epoll_wait");
        for (int i = 0; i < count; i++)
            handle(load, events[i].data.ptr, events[i].events);
    }
    double seconds = (double)(clock_read_us(CLOCK_MONOTONIC) - started_us) / 1e6;
    qsort(load->latencies_us, load->finished, sizeof(int64_t), compare_latencies);
    printf("rps,p50_latency_ms,p99_latency_ms\n%f,%.3f,%.3f\n",
           (double)(load->finished * load->pipeline) / seconds, latency_ms(load, 50),
           latency_ms(load, 99));
}

static void read_numbers(struct load *load, int count, char **words)
{
    size_t *fields[] = {&load->port, &load->client_count, &load->pipeline, &load->batches,
                        &load->size, &load->width,        &load->keys};
    if (count != (int)ARRAY_LENGTH(fields))
        errx(2, "usage: " USAGE);
    for (int i = 0; i < count; i++) {
        int64_t number;
        if (!slice_to_integer(slice_of(words[i]), &number) || number < 1 ||
            number > (fields[i] == &load->port ? UINT16_MAX : INT32_MAX))
            errx(2, "%s is out of range; usage: " USAGE, words[i]);
        *fields[i] = number;
    }
}

int main(int argc, char **argv)
{
    /* Static, so that an exit on a wrong reply is not also reported as a leak. */
    static struct load load;
    read_numbers(&load, argc - 2, argv + 2);
    load.value = memset(memory_new(load.size + 1, 1), 'x', load.size);
    if (strcmp(argv[1], "publish") == 0)
        load.subscribers = load.width;
    else if (strcmp(argv[1], "one-slot") == 0 || strcmp(argv[1], "several-slots") == 0)
        prepare_transactions(&load, strcmp(argv[1], "one-slot") == 0);
    else
        errx(2, "KIND must be one-slot, several-slots or publish");

    load.poller = epoll_create1(0);
    if (load.poller < 0)
        err(1, "epoll_create1");
    load.latencies_us = memory_new(load.client_count * load.batches, sizeof(int64_t));
    load.clients = memory_new(load.client_count, sizeof(struct client));
    for (size_t i = 0; i < load.client_count; i++)
        client_open(&load, &load.clients[i]);
    run(&load);
    for (size_t i = 0; i < load.client_count; i++)
        client_close(&load, &load.clients[i]);
    free(load.clients);
    free(load.latencies_us);
    free(load.transactions.data);
    free(load.value);
    return 0;
}
