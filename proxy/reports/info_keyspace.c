#include "proxy/reports/info_keyspace.h"

#include <inttypes.h>
#include <limits.h>

#include "proxy/reports/info_fields.h"

/* Ten years. Copies' deadlines are put thousands of years off, and spoil a server's average. */
#define LONGEST_AVERAGE_TTL_MS ((int64_t)10 * 365 * 24 * 60 * 60 * 1000)

void info_keyspace_ask(struct job *job, struct tally *tally)
{
    const struct router *router = invocation_router(&job->invocation);
    for (size_t group = 0; group < router_group_count(router); group++) {
        if (!topology_has_copies(tally->topology, tally->topology->groups[group].id))
            continue;
        for (int database = 0; database < (int)sizeof(router->sharded) * CHAR_BIT; database++)
            if (router_is_sharded(router, database))
                tally_ask(job, tally, group, database);
    }
}

/* Takes a number off `line`, with the label before it and the separator after it. */
static bool take_number(struct slice *line, const char *label, char separator, int64_t *number)
{
    struct slice part = slice_take_until(line, separator);
    size_t length = strlen(label);
    return slice_begins_with(part, slice_of(label)) &&
           slice_to_integer((struct slice){part.data + length, part.length - length}, number);
}

/* False if the line is to stay as it is. */
static bool correct_line(const struct router *router, const struct tally *tally, size_t group,
                         struct slice line, FILE *out)
{
    int64_t database, keys, expires, average_ms;
    line = slice_take_until(&line, '\r');
    if (!take_number(&line, "db", ':', &database) || database < 0 || database > INT_MAX ||
        !take_number(&line, "keys=", ',', &keys) || keys <= 0 ||
        !take_number(&line, "expires=", ',', &expires) ||
        !take_number(&line, "avg_ttl=", ',', &average_ms))
        return false;
    if (!router_is_sharded(router, (int)database))
        return topology_leaves_copies(
            topology_move_of(tally->topology, slot_of_database((int)database)),
            tally->topology->groups[group].id);
    const struct tally_entry *entry = tally_find(tally, group, (int)database);
    if (!entry || entry->count < 0)
        return false;
    if (entry->count > 0)
        fprintf(out, "db%" PRId64 ":keys=%" PRId64 ",expires=%.0f,avg_ttl=%" PRId64 "\r\n",
                database, entry->count, (double)expires * (double)entry->count / (double)keys,
                average_ms > LONGEST_AVERAGE_TTL_MS ? 0 : average_ms);
    return true;
}

char *info_keyspace_correct(const struct router *router, const struct tally *tally, size_t group,
                            struct slice text)
{
    char *corrected;
    size_t length;
    FILE *out = memory_require(open_memstream(&corrected, &length));
    while (text.length > 0) {
        struct slice line = slice_take_until(&text, '\n');
        if (!correct_line(router, tally, group, line, out))
            fprintf(out, "%.*s\n", (int)line.length, line.data);
    }
    fclose(out);
    return corrected;
}
