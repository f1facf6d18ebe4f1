/* A pipelined RESP2 connection to a server, for one thread that may wait. Its first failure sticks:
 * later calls do nothing, so a caller may check once after many. Its buffers are bounded. */
#pragma once

#include "common/decimal.h"
#include "common/net/address.h"
#include "common/resp/reply.h"
#include "dashboard/transfer/halt.h"

/* The `arguments` and `count` of a command, from slices. */
#define CHANNEL_COMMAND(...)                                                                       \
    (const struct slice[]){__VA_ARGS__},                                                           \
        sizeof((const struct slice[]){__VA_ARGS__}) / sizeof(struct slice)

struct channel;

/* Takes over a connected, non-blocking socket. `halt` must outlive the channel. */
struct channel *channel_new(int socket, const struct address *address, const struct halt *halt);

/* Accepts NULL. */
void channel_free(struct channel *channel);

/* Frees a channel that awaits nothing, and returns its socket. */
int channel_surrender(struct channel *channel);

/* For how long the server may be silent, in place of 30 s. */
void channel_set_patience(struct channel *channel, int64_t ms);

const struct address *channel_address(const struct channel *channel);

/* False, with the cause, once it has failed. */
bool channel_check(const struct channel *channel, struct error *error);

/* Queues a command whose reply is not wanted; an error fails the channel. None that was sent may
 * be waiting for channel_receive(). */
void channel_post(struct channel *channel, const struct slice *arguments, size_t count);

/* Posts SELECT, if the channel is in another database. */
void channel_select(struct channel *channel, int database);

/* Waits for the replies to all that was posted, and checks. */
bool channel_settle(struct channel *channel, struct error *error);

/* Queues a command whose reply, an error or not, is to be taken with channel_receive(). */
void channel_send(struct channel *channel, const struct slice *arguments, size_t count);

/* The reply to the oldest such command, valid until the channel is next used. Its type is 0 if the
 * channel has failed. */
struct reply channel_receive(struct channel *channel);

/* Sends a command and receives its reply. An error fails the channel. */
struct reply channel_ask(struct channel *channel, const struct slice *arguments, size_t count);

/* The same for a command whose words are separated by single spaces and are not users' text. */
__attribute__((format(printf, 2, 3))) struct reply channel_ask_line(struct channel *channel,
                                                                    const char *format, ...);
