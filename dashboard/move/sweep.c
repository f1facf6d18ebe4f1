#include "dashboard/move/sweep.h"

#include <stdlib.h>

#include "common/memory.h"
#include "dashboard/servers/listing.h"

struct keyspace sweep_keyspace(struct channel *channel)
{
    struct keyspace keyspace = {0};
    struct slice info = channel_ask_line(channel, "INFO keyspace").text, counts;
    for (int database; listing_next_numbered(&info, "db", &database, &counts);) {
        keyspace.entries =
            memory_resize(keyspace.entries, keyspace.count + 1, sizeof(*keyspace.entries));
        keyspace.entries[keyspace.count++] =
            (struct keyspace_entry){database, listing_item_number(counts, ',', "keys")};
    }
    return keyspace;
}

int64_t sweep_count_swaps(struct channel *channel)
{
    struct slice info = channel_ask_line(channel, "INFO commandstats").text;
    return listing_item_number(listing_field(info, "cmdstat_swapdb"), ',', "calls");
}

static bool unlink_names(void *context, int database, const struct slice *names, size_t count,
                         struct error *error)
{
    struct slice arguments[1 + LEDGER_BATCH] = {slice_of("UNLINK")};
    memcpy(arguments + 1, names, count * sizeof(*names));
    channel_select(context, database);
    channel_post(context, arguments, 1 + count);
    /* One at a time, so that the server turns to its clients between them. */
    return channel_settle(context, error);
}

static bool is_in(const struct errand *errand, int part, struct stored_key key)
{
    size_t found = errand_part_of(errand, key);
    return part == SWEEP_ALL ? found != ERRAND_NO_PART : found == (size_t)part;
}

static bool search_database(const struct errand *errand, struct channel *channel, int part,
                            int database, struct error *error)
{
    channel_select(channel, database);
    struct decimal cursor = {"0"};
    bool goes_on;
    do {
        struct reply reply = channel_ask_line(channel, "SCAN %s COUNT 1000", cursor.text);
        struct slice next = reply_at(reply.elements, 0).text,
                     names = reply_at(reply.elements, 1).elements;
        if (!channel_check(channel, error))
            return false;
        if (next.length == 0 || next.length >= sizeof(cursor.text))
            return error_set(error, "server %s gave SCAN an odd reply",
                             channel_address(channel)->text);
        *(char *)mempcpy(cursor.text, next.data, next.length) = '\0';
        /* The reply does not outlast the next command. */
        struct ledger *found = ledger_new(errand->spool);
        for (struct reply name; reply_next(&names, &name);)
            if (is_in(errand, part, (struct stored_key){database, name.text}))
                ledger_add(found, (struct stored_key){database, name.text});
        goes_on = ledger_read(found, unlink_names, channel, error);
        ledger_free(found);
    } while (goes_on && strcmp(cursor.text, "0") != 0);
    return goes_on;
}

static bool sweep(const struct errand *errand, struct channel *channel, int part, int only,
                  bool searches, struct error *error)
{
    struct keyspace keyspace = sweep_keyspace(channel);
    bool goes_on = true;
    for (size_t i = 0; goes_on && i < keyspace.count; i++) {
        int database = keyspace.entries[i].database;
        if (only != SWEEP_ALL && only != database)
            continue;
        if (errand_is_sharded(errand, database)) {
            goes_on = !searches || search_database(errand, channel, part, database, error);
        } else if (is_in(errand, part, (struct stored_key){.database = database})) {
            channel_select(channel, database);
            channel_ask_line(channel, "FLUSHDB ASYNC");
        }
    }
    free(keyspace.entries);
    return goes_on && channel_settle(channel, error);
}

bool sweep_search(const struct errand *errand, struct channel *channel, int part, int database,
                  struct error *error)
{
    int64_t before, swaps = sweep_count_swaps(channel);
    do {
        before = swaps;
        if (!sweep(errand, channel, part, database, true, error))
            return false;
        swaps = sweep_count_swaps(channel);
    } while (swaps != before);
    return channel_check(channel, error);
}

bool sweep_listed(const struct errand *errand, struct channel *channel, struct ledger *keys,
                  struct error *error)
{
    return sweep(errand, channel, SWEEP_ALL, SWEEP_ALL, false, error) &&
           ledger_read(keys, unlink_names, channel, error);
}
