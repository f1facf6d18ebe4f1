#include "server/gossip/table_parse.h"

#include <ctype.h>
#include <stdlib.h>

#include "common/memory.h"
#include "common/text_file.h"
#include "server/gossip/gossip.h"
#include "server/gossip/table_words.h"

#define SHOWN(word) (int)((word).length > 60 ? 60 : (word).length), (word).data

static struct slice next_word(struct slice *line)
{
    size_t start = 0;
    while (start < line->length && isblank((unsigned char)line->data[start]))
        start++;
    size_t end = start;
    while (end < line->length && !isblank((unsigned char)line->data[end]))
        end++;
    struct slice word = {line->data + start, end - start};
    *line = (struct slice){line->data + end, line->length - end};
    return word;
}

static bool read_number(struct slice word, uint64_t highest, uint64_t *number)
{
    *number = 0;
    for (size_t index = 0; index < word.length; index++) {
        unsigned digit = (unsigned char)word.data[index] - (unsigned)'0';
        if (digit > 9 || *number > (highest - digit) / 10)
            return false;
        *number = *number * 10 + digit;
    }
    return word.length > 0;
}

static bool read_id(struct slice word, struct peer_id *id, struct error *error)
{
    char lower[PEER_ID_LENGTH];
    for (size_t index = 0; index < word.length && index < sizeof(lower); index++)
        lower[index] = (char)tolower((unsigned char)word.data[index]);
    return peer_id_parse(id, (struct slice){lower, word.length}) ||
           error_set(error, "'%.*s' is not a node's id of 40 letters and digits", SHOWN(word));
}

/* IP:PORT[@BUS][,HOSTNAME[,NAME=VALUE]...] */
static bool read_address(struct slice word, struct table_row *row, struct error *error)
{
    struct slice rest = word, bus = slice_take_until(&rest, ',');
    row->hostname = slice_take_until(&rest, ',');
    bool has_bus = memchr(bus.data, '@', bus.length);
    struct slice client = slice_take_until(&bus, '@');
    const char *colon = memrchr(client.data, ':', client.length);
    struct slice ip = {client.data, colon ? (size_t)(colon - client.data) : 0};
    uint64_t port, bus_port = 0;
    if (!colon || !peer_ip_is_valid(ip) || !peer_hostname_is_valid(row->hostname) ||
        !read_number((struct slice){colon + 1, client.length - ip.length - 1}, UINT16_MAX, &port) ||
        (has_bus ? !read_number(bus, UINT16_MAX, &bus_port) : port + PEER_BUS_OFFSET > UINT16_MAX))
        return error_set(error, "'%.*s' is not an address like 10.0.0.1:6379@16379", SHOWN(word));
    memcpy(row->address.ip, ip.data, ip.length);
    row->address.port = port;
    row->address.bus_port = has_bus ? bus_port : port + PEER_BUS_OFFSET;
    return true;
}

static bool read_flags(struct slice word, unsigned *flags, struct error *error)
{
    if (slice_is_word(word, "noflags"))
        return true;
    while (word.length > 0) {
        struct slice name = slice_take_until(&word, ',');
        size_t index = 0;
        while (index < ARRAY_LENGTH(table_flags) && !slice_is_word(name, table_flags[index].name))
            index++;
        if (index == ARRAY_LENGTH(table_flags))
            return error_set(error, "'%.*s' is not a node's flag", SHOWN(name));
        *flags |= table_flags[index].flag;
    }
    return (*flags & (PEER_MASTER | PEER_REPLICA)) != (PEER_MASTER | PEER_REPLICA) ||
           error_set(error, "a node cannot be both master and slave");
}

static bool read_row(struct slice line, struct table_row *row, struct error *error)
{
    struct slice id = next_word(&line), address = next_word(&line), flags = next_word(&line);
    struct slice master = next_word(&line), ping = next_word(&line), pong = next_word(&line);
    struct slice epoch = next_word(&line), link = next_word(&line);
    if (link.length == 0)
        return error_set(error, "a node's line has at least 8 fields, and this has fewer");
    if (!read_id(id, &row->id, error) || !read_address(address, row, error) ||
        !read_flags(flags, &row->flags, error) ||
        (!slice_is_word(master, "-") && !read_id(master, &row->master, error)))
        return false;
    uint64_t ping_ms, pong_ms;
    if (!read_number(ping, UINT64_MAX, &ping_ms) || !read_number(pong, UINT64_MAX, &pong_ms) ||
        !read_number(epoch, UINT64_MAX, &row->config_epoch))
        return error_set(error, "the times of ping and pong, and the epoch, must be numbers");
    if (!slice_is_word(link, "connected") && !slice_is_word(link, "disconnected"))
        return error_set(error, "expected connected or disconnected, not '%.*s'", SHOWN(link));
    row->awaits_pong = ping_ms != 0;
    row->slots = line;
    return true;
}

static bool read_variables(struct parsed_table *table, struct slice line, struct error *error)
{
    if (table->has_variables)
        return error_set(error, "there is a vars line already");
    bool has_current = false, has_vote = false;
    for (struct slice name; (name = next_word(&line)).length > 0;) {
        uint64_t value;
        if (!read_number(next_word(&line), UINT64_MAX, &value))
            return error_set(error, "'%.*s' is not followed by a number", SHOWN(name));
        if (slice_is_word(name, "currentEpoch")) {
            table->current_epoch = value;
            has_current = true;
        } else if (slice_is_word(name, "lastVoteEpoch")) {
            table->last_vote_epoch = value;
            has_vote = true;
        }
    }
    table->has_variables = true;
    return (has_current && has_vote) ||
           error_set(error, "the vars line needs currentEpoch and lastVoteEpoch");
}

int table_find_row(const struct parsed_table *table, const struct peer_id *id)
{
    for (size_t index = 0; index < table->row_count; index++) {
        if (strcmp(table->rows[index].id.text, id->text) == 0)
            return (int)index;
    }
    return TABLE_NOBODY;
}

static bool read_line(struct parsed_table *table, struct slice line, struct error *error)
{
    struct slice rest = line, first = next_word(&rest);
    if (first.length == 0)
        return true;
    if (slice_is_word(first, "vars"))
        return read_variables(table, rest, error);
    struct table_row row = {.line = table->line_count};
    if (!read_row(line, &row, error))
        return false;
    if (row.flags & PEER_HANDSHAKE)
        return true;
    if (table_find_row(table, &row.id) != TABLE_NOBODY)
        return error_set(error, "node %s has a line already", row.id.text);
    if (table->row_count == GOSSIP_PEER_LIMIT)
        return error_set(error, "a table has at most %d nodes", GOSSIP_PEER_LIMIT);
    table->rows = memory_resize(table->rows, table->row_count + 1, sizeof(row));
    table->rows[table->row_count++] = row;
    return true;
}

static bool find_named(const struct parsed_table *table, const struct peer_id *id, int *index,
                       struct error *error)
{
    *index = table_find_row(table, id);
    return *index != TABLE_NOBODY || error_set(error, "node %s has no line of its own", id->text);
}

/* [SLOT->-ID] or [SLOT-<-ID] */
static bool read_open_slot(struct parsed_table *table, struct slice word, struct error *error)
{
    struct slice rest = {word.data + 1, word.length - 1};
    uint64_t slot;
    if (!read_number(slice_take_until(&rest, '-'), SLOT_COUNT - 1, &slot) || rest.length < 3 ||
        (rest.data[0] != '<' && rest.data[0] != '>') || rest.data[1] != '-' ||
        rest.data[rest.length - 1] != ']')
        return error_set(error, "'%.*s' is not a migrating or importing slot", SHOWN(word));
    struct peer_id id;
    int other;
    if (!read_id((struct slice){rest.data + 2, rest.length - 3}, &id, error) ||
        !find_named(table, &id, &other, error))
        return false;
    (rest.data[0] == '>' ? table->migrating : table->importing)[slot] = (int16_t)other;
    return true;
}

static bool read_range(struct parsed_table *table, int owner, struct slice word,
                       struct error *error)
{
    struct slice rest = word, start = slice_take_until(&rest, '-');
    uint64_t first, last;
    if (!read_number(start, SLOT_COUNT - 1, &first) ||
        !read_number(start.length == word.length ? start : rest, SLOT_COUNT - 1, &last) ||
        first > last)
        return error_set(error, "'%.*s' is not a slot or a range of them, from 0 to %d",
                         SHOWN(word), SLOT_COUNT - 1);
    if (table->rows[owner].flags & PEER_REPLICA)
        return error_set(error, "a slave cannot own slots");
    for (unsigned slot = first; slot <= last; slot++) {
        if (table->owners[slot] != TABLE_NOBODY)
            return error_set(error, "slot %u has an owner already, on line %zu", slot,
                             table->rows[table->owners[slot]].line);
        table->owners[slot] = (int16_t)owner;
    }
    return true;
}

static bool read_relations(struct parsed_table *table, int index, struct error *error)
{
    const struct table_row *row = &table->rows[index];
    int master = TABLE_NOBODY;
    if (*row->master.text && !find_named(table, &row->master, &master, error))
        return false;
    if (master == index)
        return error_set(error, "a node cannot be its own master");
    struct slice rest = row->slots;
    for (struct slice word; (word = next_word(&rest)).length > 0;) {
        if (word.data[0] == '[' ? !read_open_slot(table, word, error)
                                : !read_range(table, index, word, error))
            return false;
    }
    return true;
}

static struct parsed_table *refuse(struct parsed_table *table, size_t line, struct error *error)
{
    error_format(error, "line %zu: %s", line, error->text);
    table_parsed_free(table);
    return NULL;
}

struct parsed_table *table_parse(struct slice text, struct error *error)
{
    struct parsed_table *table = memory_new(1, sizeof(*table));
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        table->owners[slot] = table->migrating[slot] = table->importing[slot] = TABLE_NOBODY;
    for (struct slice line; text_file_next_line(&text, &line);) {
        table->line_count++;
        if (!read_line(table, line, error))
            return refuse(table, table->line_count, error);
    }
    for (size_t index = 0; index < table->row_count; index++) {
        if (!read_relations(table, (int)index, error))
            return refuse(table, table->rows[index].line, error);
    }
    return table;
}

void table_parsed_free(struct parsed_table *table)
{
    free(table->rows);
    free(table);
}
