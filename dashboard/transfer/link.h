/* Poses as a replica of a server, to get its snapshot and then its writes. It acknowledges offset
 * 0, so that WAIT and FAILOVER do not count it. Belongs to one thread. */
#pragma once

#include "common/command/command.h"
#include "dashboard/snapshot/snapshot.h"
#include "dashboard/transfer/channel.h"
#include "dashboard/transfer/key_set.h"
#include "dashboard/transfer/spool.h"

struct link;

/* A command that may change data. Valid until the next is read; the caller may change it. */
struct link_command {
    int database;
    struct slice *arguments;
    size_t count; /* 0 if what was read is only the stream's own business, as SELECT or MULTI is */
};

/* Takes over the channel, also if it fails. Returns once the server has begun its snapshot.
 * The server's settings decide whether that goes through its disk, unless `avoids_disk`. */
struct link *link_open(struct channel *channel, struct spool_options options, bool avoids_disk,
                       const struct halt *halt, struct error *error);

/* Accepts NULL. */
void link_free(struct link *link);

/* The server's master_replid. Offsets mean something only within it. */
const char *link_history(const struct link *link);

/* Call once, before any command is read. The sink's `auxiliary` must call the next. */
bool link_read_snapshot(struct link *link, const struct snapshot_options *options,
                        const struct snapshot_sink *sink, struct error *error);

void link_note_auxiliary(struct link *link, struct slice name, struct slice value);

/* Whether link_read_command() would find something within this time. */
bool link_await(struct link *link, int64_t timeout_ms);

bool link_read_command(struct link *link, struct link_command *command, struct error *error);

/* After the last command that was read; comparable with the server's master_repl_offset. */
int64_t link_offset(const struct link *link);

/* Bytes of the snapshot and the stream that have been read, and that have come but not been read.
 */
uint64_t link_consumed(const struct link *link);
uint64_t link_backlog(const struct link *link);

typedef bool link_key_visitor(void *context, struct stored_key key, struct error *error);

/* Visits the keys of a call in order, each with its own database, until a visit fails. */
bool link_visit_keys(const struct link_command *call, const struct command *command,
                     link_key_visitor *visit, void *context, struct error *error);

/* The source's reply to COMMAND GETKEYS, for a call that is not in our table. */
struct reply link_ask_keys(const struct link_command *call, struct channel *source);
