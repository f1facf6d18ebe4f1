/* Imports from a running server, by posing as its replica. */
#include <stdio.h>

#include "common/memory.h"
#include "dashboard/import/follower.h"
#include "dashboard/import/placer.h"
#include "dashboard/servers/listing.h"

/* At this, or when the disk is full, the source has to keep what is not yet read. */
#define SPOOL_LIMIT (64 * GIB)

struct seeding {
    struct placer placer;
    struct link *link;
};

static bool is_older(struct slice info, const char *version)
{
    struct slice found = listing_field(info, "redis_version");
    char text[32];
    snprintf(text, sizeof(text), "%.*s", (int)found.length, found.data);
    return strverscmp(text, version) < 0;
}

/* The address finds a server that owns no slots, and the history one that goes by another name. */
static bool is_our_own(const struct landing *landing, const struct address *address,
                       struct slice info)
{
    size_t i, j;
    const json_t *group, *server;
    json_array_foreach (json_object_get(landing->status, "groups"), i, group) {
        json_array_foreach (json_object_get(group, "servers"), j, server) {
            const char *text = json_string_value(json_object_get(server, "redis"));
            if (text && strcmp(text, address->text) == 0)
                return true;
        }
    }
    return headroom_knows_history(&landing->headroom, listing_field(info, "master_replid"));
}

static bool check_keyspace(struct landing *landing, struct slice info, struct error *error)
{
    int database;
    struct slice line;
    for (struct slice rest = info; listing_next_numbered(&rest, "db", &database, &line);) {
        if (!outlet_check_database(&landing->outlet, database, error))
            return false;
        landing->tally->keys_expected += listing_item_number(line, ',', "keys");
    }
    int64_t size = landing->tally->keys_expected ? listing_number(info, "used_memory_dataset") : 0;
    return headroom_check(&landing->headroom, size, error);
}

/* Some of what following needs is first used at the cut-over, which is too late to learn that it is
 * forbidden. Any other error will do as an answer. */
static bool check_permissions(const struct follower *follower, struct channel *channel,
                              struct error *error)
{
    static const char *const trials[][4] = {
        {"SELECT", "0"},
        {"TIME"},
        {"DUMP", ""},
        {"XINFO", "GROUPS", ""},
        {"FUNCTION", "LIST", "LIBRARYNAME", ""},
        {"COMMAND", "GETKEYS", "GET", ""},
        {"PEXPIRETIME", ""},
        {"MULTI"},
        {"EXEC"},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(trials); i++) {
        struct slice words[ARRAY_LENGTH(trials[i])];
        size_t count = 0;
        for (; count < ARRAY_LENGTH(words) && trials[i][count]; count++)
            words[count] = slice_of(trials[i][count]);
        if (follower->is_before_7 && slice_is_word(words[0], "PEXPIRETIME"))
            words[0] = slice_of("PTTL");
        channel_send(channel, words, count);
        struct reply reply = channel_receive(channel);
        if (reply_failed(reply) &&
            memmem(reply.text.data, reply.text.length, "NOPERM", strlen("NOPERM")))
            return error_set(error, "its user may not do all that --follow needs: %.*s",
                             (int)reply.text.length, reply.text.data);
    }
    return channel_check(channel, error);
}

static bool check_source(struct follower *follower, struct channel *channel, struct error *error)
{
    struct slice info = channel_ask_line(channel, "INFO").text;
    if (!channel_check(channel, error))
        return error_set(error, "%s; if it is a proxy, import each of its masters", error->text);
    if (listing_field(info, "keyway_version").length > 0)
        return error_set(error, "it is a Keyway proxy; to copy another cluster, import each of its "
                                "masters");
    if (is_our_own(follower->landing, channel_address(channel), info))
        return error_set(error, "it is one of this cluster's own servers");
    if (listing_field(info, "master_repl_offset").length == 0)
        return error_set(error, "it is not a server that holds data; import each master behind it");
    if (is_older(info, "5"))
        return error_set(error, "it is older than Redis 5.0; make a Redis 5.0 to 7.4 its replica, "
                                "and import from that");
    follower->is_before_7 = is_older(info, "7");
    return check_keyspace(follower->landing, info, error) &&
           (!follower->landing->options->follows || check_permissions(follower, channel, error));
}

static void note_auxiliary(void *context, struct slice name, struct slice value)
{
    link_note_auxiliary(CONTAINER_OF(context, struct seeding, placer)->link, name, value);
}

static bool seed(struct follower *follower, const struct contact *source, struct error *error)
{
    struct landing *landing = follower->landing;
    const struct halt *halt = landing->options->halt;
    struct channel *channel = contact_connect(source, halt, error);
    if (!channel || !check_source(follower, channel, error) || !landing_report(landing, error)) {
        channel_free(channel);
        return false;
    }
    /* The source's own settings say whether it may use its disk. */
    follower->link = link_open(channel, follower->spool, true, halt, error);
    if (!follower->link)
        return false;
    landing->tally->phase = IMPORT_COPYING;
    struct seeding seeding = {{.landing = landing}, follower->link};
    struct snapshot_sink sink = placer_sink(&seeding.placer);
    sink.auxiliary = note_auxiliary;
    struct snapshot_options options = placer_options(landing);
    return link_read_snapshot(follower->link, &options, &sink, error) &&
           outlet_settle(&landing->outlet, error);
}

/* Not earlier, as a source may close a connection that is idle throughout the snapshot. */
static bool connect_again(struct follower *follower, const struct contact *source,
                          struct error *error)
{
    follower->source = contact_connect(source, follower->landing->options->halt, error);
    if (!follower->source)
        return false;
    /* A replica in cluster mode needs it, and a server that refuses it does not. */
    channel_send(follower->source, CHANNEL_COMMAND(slice_of("READONLY")));
    channel_receive(follower->source);
    return channel_check(follower->source, error);
}

bool import_server(const struct contact *source, const struct import_options *options,
                   struct import_tally *tally, struct error *error)
{
    *tally = (struct import_tally){0};
    struct follower follower = {.landing = landing_open(options, tally, error),
                                .spool = {options->directory, SPOOL_LIMIT}};
    if (!follower.landing)
        return false;
    follower.stale = ledger_new(follower.spool);
    bool is_done = seed(&follower, source, error) &&
                   (!options->follows ||
                    (connect_again(&follower, source, error) && follower_run(&follower, error)));
    link_free(follower.link);
    channel_free(follower.source);
    ledger_free(follower.stale);
    return landing_close(follower.landing, is_done, error);
}
