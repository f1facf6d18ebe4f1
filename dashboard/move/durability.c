#include "dashboard/move/durability.h"

#include <sys/param.h>

#include "common/clock.h"
#include "dashboard/servers/listing.h"

enum {
    LONGEST_WAIT_MS = 1000,
    LOG_PATIENCE_MS = 3000,
    POLL_MS = 5,
};

bool durability_is_serving(const struct channel *channel, struct slice info, struct error *error)
{
    if (slice_is_word(listing_field(info, "role"), "master") && !listing_number(info, "loading"))
        return true;
    return error_set(error, "server %s is not serving as a master yet; see keyway status",
                     channel_address(channel)->text);
}

size_t durability_await_replicas(struct channel *channel, size_t wanted, int64_t patience_ms)
{
    int64_t deadline_ms = clock_now_ms() + patience_ms, left_ms = patience_ms;
    size_t found = 0;
    for (; found < wanted && left_ms > 0; left_ms = deadline_ms - clock_now_ms()) {
        struct reply reply =
            channel_ask_line(channel, "WAIT %zu %d", wanted, (int)MIN(left_ms, LONGEST_WAIT_MS));
        if (reply.type != ':')
            break;
        found = reply.number;
    }
    return MIN(found, wanted);
}

static struct slice ask_persistence(struct channel *channel)
{
    return channel_ask_line(channel, "INFO persistence").text;
}

/* A busy server may never be seen with nothing to write, but then its file grows. It also grows by
 * a write that a full disk cuts short. */
static bool is_log_behind(struct slice info, int64_t first_size)
{
    return listing_number(info, "aof_buffer_length") > 0 &&
           (listing_number(info, "aof_current_size") == first_size ||
            !slice_is_word(listing_field(info, "aof_last_write_status"), "ok"));
}

bool durability_await_log(struct channel *channel, const struct halt *halt, struct error *error)
{
    if (!channel_settle(channel, error))
        return false;
    struct slice info = ask_persistence(channel);
    int64_t size = listing_number(info, "aof_current_size");
    int64_t deadline_ms = clock_now_ms() + LOG_PATIENCE_MS;
    for (int64_t pause_ms = 0; is_log_behind(info, size); pause_ms = POLL_MS) {
        if (clock_now_ms() >= deadline_ms)
            return error_set(error, "server %s is not writing its append-only file; see its log",
                             channel_address(channel)->text);
        if (!halt_sleep(halt, pause_ms, error))
            return false;
        info = ask_persistence(channel);
    }
    return channel_check(channel, error);
}

bool durability_relies_on_snapshots(struct channel *channel)
{
    if (listing_number(ask_persistence(channel), "aof_enabled"))
        return false;
    channel_send(channel, CHANNEL_COMMAND(slice_of("CONFIG"), slice_of("GET"), slice_of("save")));
    return reply_at(channel_receive(channel).elements, 1).text.length > 0;
}

bool durability_save(struct channel *channel, const struct halt *halt, struct error *error)
{
    /* A save that is under way began too early. */
    for (;;) {
        channel_send(channel, CHANNEL_COMMAND(slice_of("BGSAVE")));
        struct reply reply = channel_receive(channel);
        if (!reply_failed(reply))
            break;
        if (!memmem(reply.text.data, reply.text.length, "progress", strlen("progress")) &&
            !memmem(reply.text.data, reply.text.length, "child", strlen("child")))
            return error_set(error, "server %s cannot save a snapshot: %.*s",
                             channel_address(channel)->text, (int)reply.text.length,
                             reply.text.data);
        if (!halt_sleep(halt, POLL_MS, error))
            return false;
    }
    struct slice info;
    while (listing_number(info = ask_persistence(channel), "rdb_bgsave_in_progress"))
        if (!halt_sleep(halt, POLL_MS, error))
            return false;
    return channel_check(channel, error) &&
           (slice_is_word(listing_field(info, "rdb_last_bgsave_status"), "ok") ||
            error_set(error, "server %s could not save a snapshot; see its log",
                      channel_address(channel)->text));
}
