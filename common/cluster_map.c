#include "common/cluster_map.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/memory.h"

/* A node's line, kept until all ids are known and the nodes have their indexes. */
struct line {
    struct slice id, address, master, slots;
    unsigned flags;
    bool is_connected, is_handshake, has_no_address;
    int64_t config_epoch;
};

bool cluster_id_is_valid(struct slice text)
{
    if (text.length != CLUSTER_ID_LENGTH)
        return false;
    /* Without branches, which random ids would defeat: a large cluster's gossip is mostly ids. */
    unsigned valid = 0;
    for (size_t i = 0; i < CLUSTER_ID_LENGTH; i++)
        valid += ((uint8_t)(text.data[i] - '0') <= 9) + ((uint8_t)(text.data[i] - 'a') < 26);
    return valid == CLUSTER_ID_LENGTH;
}

static bool read_number(struct slice text, int64_t highest, int64_t *number)
{
    return slice_to_integer(text, number) && *number >= 0 && *number <= highest;
}

static void read_flags(struct line *line, struct slice words)
{
    static const struct {
        const char *word;
        unsigned flag;
    } known[] = {{"myself", CLUSTER_MYSELF}, {"master", CLUSTER_MASTER},
                 {"slave", CLUSTER_REPLICA}, {"fail?", CLUSTER_SUSPECT},
                 {"fail", CLUSTER_FAILED},   {"nofailover", CLUSTER_NO_FAILOVER}};
    while (words.length > 0) {
        struct slice word = slice_take_until(&words, ',');
        line->is_handshake |= slice_is_word(word, "handshake");
        line->has_no_address |= slice_is_word(word, "noaddr");
        for (size_t i = 0; i < ARRAY_LENGTH(known); i++)
            if (slice_is_word(word, known[i].word))
                line->flags |= known[i].flag;
    }
}

static bool read_line(struct line *line, struct slice text)
{
    *line = (struct line){.id = slice_take_until(&text, ' ')};
    line->address = slice_take_until(&text, ' ');
    read_flags(line, slice_take_until(&text, ' '));
    line->master = slice_take_until(&text, ' ');
    slice_take_until(&text, ' '); /* when it was pinged */
    slice_take_until(&text, ' '); /* when it answered */
    struct slice epoch = slice_take_until(&text, ' '), link = slice_take_until(&text, ' ');
    line->is_connected = slice_is_word(link, "connected");
    line->slots = text;
    return cluster_id_is_valid(line->id) && read_number(epoch, INT64_MAX, &line->config_epoch) &&
           (line->is_connected || slice_is_word(link, "disconnected"));
}

static int compare_lines(const void *left, const void *right)
{
    return memcmp(((const struct line *)left)->id.data, ((const struct line *)right)->id.data,
                  CLUSTER_ID_LENGTH);
}

/* Fills `*lines`, which the caller frees in any case, in order of id. */
static bool read_lines(struct slice text, struct line **lines, size_t *count, struct error *error)
{
    for (size_t number = 1; text.length > 0; number++) {
        struct slice row = slice_take_until(&text, '\n');
        row.length -= row.length > 0 && row.data[row.length - 1] == '\r';
        if (row.length == 0 || slice_begins_with(row, slice_of("vars ")))
            continue;
        struct line line;
        if (!read_line(&line, row))
            return error_set(error, "line %zu does not describe a node", number);
        if (line.is_handshake)
            continue;
        if (*count == CLUSTER_NODE_LIMIT)
            return error_set(error, "it lists more than %d nodes", CLUSTER_NODE_LIMIT);
        *lines = memory_resize(*lines, *count + 1, sizeof(line));
        (*lines)[(*count)++] = line;
    }
    if (*count == 0)
        return error_set(error, "it lists no node");
    qsort(*lines, *count, sizeof(**lines), compare_lines);
    return true;
}

/* IP:PORT@BUS_PORT[,HOSTNAME...], where an IPv6 address has no brackets. */
static bool read_address(struct cluster_node *node, const struct line *line,
                         const struct address *asked)
{
    struct slice rest = line->address;
    struct slice bus = slice_take_until(&rest, ','), client = slice_take_until(&bus, '@');
    const char *colon = client.length > 0 ? memrchr(client.data, ':', client.length) : NULL;
    if (!colon || colon - client.data >= ADDRESS_HOST_SIZE)
        return false;
    int length = (int)(colon - client.data);
    int64_t port, bus_port;
    if (!read_number((struct slice){colon + 1, client.length - length - 1}, UINT16_MAX, &port) ||
        !read_number(bus, UINT16_MAX, &bus_port))
        return false;
    node->bus_port = (uint16_t)bus_port;
    if (length == 0 && asked && line->flags & CLUSTER_MYSELF)
        node->address = *asked;
    if (length == 0 || port == 0 || line->has_no_address)
        return true;
    char host[ADDRESS_HOST_SIZE];
    snprintf(host, sizeof(host), "%.*s", length, client.data);
    struct error ignored;
    return address_from_parts(&node->address, host, port, &ignored);
}

static int compare_id(const void *id, const void *node)
{
    return memcmp(id, ((const struct cluster_node *)node)->id, CLUSTER_ID_LENGTH);
}

static uint16_t index_of(const struct cluster_map *map, struct slice id)
{
    if (id.length != CLUSTER_ID_LENGTH)
        return CLUSTER_NO_NODE;
    const struct cluster_node *node =
        bsearch(id.data, map->nodes, map->node_count, sizeof(*node), compare_id);
    return node ? (uint16_t)(node - map->nodes) : CLUSTER_NO_NODE;
}

/* [SLOT->-ID] or [SLOT-<-ID] */
static bool read_open_slot(struct cluster_map *map, struct slice word)
{
    struct slice rest = {word.data + 1, word.length - 1};
    int64_t slot;
    if (!read_number(slice_take_until(&rest, '-'), SLOT_COUNT - 1, &slot) ||
        map->open_count == 2 * (size_t)SLOT_COUNT)
        return false;
    struct slice arrow = slice_take_until(&rest, '-');
    bool is_importing = slice_is_word(arrow, "<");
    map->open = memory_resize(map->open, map->open_count + 1, sizeof(*map->open));
    map->open[map->open_count++] = (struct cluster_open_slot){
        (uint16_t)slot, index_of(map, slice_take_until(&rest, ']')), is_importing};
    return is_importing || slice_is_word(arrow, ">");
}

static bool read_slots(struct cluster_map *map, uint16_t index, struct slice words)
{
    while (words.length > 0) {
        struct slice word = slice_take_until(&words, ' ');
        if (slice_begins_with(word, slice_of("["))) {
            if (!read_open_slot(map, word))
                return false;
            continue;
        }
        int64_t first, last;
        if (!read_number(slice_take_until(&word, '-'), SLOT_COUNT - 1, &first))
            return false;
        last = first;
        if (word.length > 0 && (!read_number(word, SLOT_COUNT - 1, &last) || last < first))
            return false;
        for (int64_t slot = first; slot <= last; slot++) {
            if (map->owners[slot] != CLUSTER_NO_NODE)
                return false;
            map->owners[slot] = index;
            map->nodes[index].slot_count++;
        }
    }
    return true;
}

static bool read_nodes(struct cluster_map *map, const struct line *lines,
                       const struct address *asked, struct error *error)
{
    map->nodes = memory_new(map->node_count, sizeof(*map->nodes));
    for (size_t i = 0; i < map->node_count; i++)
        memcpy(map->nodes[i].id, lines[i].id.data, CLUSTER_ID_LENGTH);
    for (size_t i = 0; i < map->node_count; i++) {
        struct cluster_node *node = &map->nodes[i];
        node->flags = lines[i].flags;
        node->is_connected = lines[i].is_connected;
        node->config_epoch = lines[i].config_epoch;
        node->master = index_of(map, lines[i].master);
        if (node->flags & CLUSTER_MYSELF)
            map->myself = (uint16_t)i;
        if (i > 0 && strcmp(node->id, node[-1].id) == 0)
            return error_set(error, "node %s is listed twice", node->id);
        if (!read_address(node, &lines[i], asked))
            return error_set(error, "the address of node %s is not IP:PORT@PORT", node->id);
        if (!read_slots(map, (uint16_t)i, lines[i].slots))
            return error_set(error, "the slots of node %s are malformed or another's", node->id);
    }
    return true;
}

struct cluster_map *cluster_map_parse(struct slice text, const struct address *asked,
                                      struct error *error)
{
    struct cluster_map *map = memory_new(1, sizeof(*map));
    map->myself = CLUSTER_NO_NODE;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        map->owners[slot] = CLUSTER_NO_NODE;
    struct line *lines = NULL;
    if (!read_lines(text, &lines, &map->node_count, error) ||
        !read_nodes(map, lines, asked, error)) {
        error_format(error, "the reply to CLUSTER NODES cannot be used: %s", error->text);
        cluster_map_free(map);
        map = NULL;
    }
    free(lines);
    return map;
}

struct cluster_map *cluster_map_copy(const struct cluster_map *map)
{
    struct cluster_map *copy = memory_new(1, sizeof(*copy));
    *copy = *map;
    copy->nodes = memory_new(map->node_count, sizeof(*copy->nodes));
    memcpy(copy->nodes, map->nodes, map->node_count * sizeof(*copy->nodes));
    copy->open = NULL;
    copy->open_count = 0;
    return copy;
}

void cluster_map_give(struct cluster_map *copy, unsigned slot, uint16_t owner)
{
    if (copy->owners[slot] != CLUSTER_NO_NODE)
        copy->nodes[copy->owners[slot]].slot_count--;
    if (owner != CLUSTER_NO_NODE)
        copy->nodes[owner].slot_count++;
    copy->owners[slot] = owner;
}

void cluster_map_free(struct cluster_map *map)
{
    if (!map)
        return;
    free(map->nodes);
    free(map->open);
    free(map);
}

const struct cluster_node *cluster_map_find(const struct cluster_map *map, const char *id)
{
    return cluster_map_node(map, index_of(map, slice_of(id)));
}

const struct cluster_node *cluster_map_find_at(const struct cluster_map *map,
                                               const struct address *address)
{
    for (size_t i = 0; i < map->node_count; i++)
        if (map->nodes[i].address.port && address_equal(&map->nodes[i].address, address))
            return &map->nodes[i];
    return NULL;
}

bool cluster_map_has_shape(const struct cluster_map *left, const struct cluster_map *right)
{
    if (left->node_count != right->node_count)
        return false;
    for (size_t i = 0; i < left->node_count; i++) {
        const struct cluster_node *one = &left->nodes[i], *other = &right->nodes[i];
        if (strcmp(one->id, other->id) != 0 || one->master != other->master ||
            (one->flags ^ other->flags) & (CLUSTER_MASTER | CLUSTER_REPLICA))
            return false;
    }
    return true;
}

bool cluster_map_agrees(const struct cluster_map *left, const struct cluster_map *right)
{
    bool agrees = cluster_map_has_shape(left, right);
    for (size_t i = 0; agrees && i < left->node_count; i++)
        agrees = address_equal(&left->nodes[i].address, &right->nodes[i].address);
    return agrees && memcmp(left->owners, right->owners, sizeof(left->owners)) == 0;
}
