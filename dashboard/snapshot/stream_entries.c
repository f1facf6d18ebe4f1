#include "dashboard/snapshot/stream_entries.h"

#include <inttypes.h>
#include <stdio.h>

#include "dashboard/snapshot/unpack.h"

enum {
    ENTRY_DELETED = 1,
    ENTRY_HAS_NODE_FIELDS = 2,
};

/* Precedes each node's listpack in the backlog. */
struct node_header {
    struct stream_id base;
    uint64_t offset; /* in the snapshot */
    uint64_t length;
};

struct walk {
    struct assembly *assembly;
    uint64_t count;
    struct stream_id last;
    struct node_header node;
    struct packed items;
    struct packed fields; /* at the first of the node's field names */
    int64_t field_count;
};

void stream_id_add(struct assembly *assembly, struct stream_id id)
{
    char text[48];
    snprintf(text, sizeof(text), "%" PRIu64 "-%" PRIu64, id.ms, id.sequence);
    assembly_add_word(assembly, text);
}

bool stream_entries_set_aside(struct assembly *assembly)
{
    struct decoder *decoder = assembly->decoder;
    uint64_t count;
    if (!decoder_length(decoder, &count))
        return false;
    for (; count > 0; count--) {
        struct slice bytes;
        if (!unpack_load(decoder, &assembly->node, &bytes))
            return false;
        if (bytes.length != VALUE_STREAM_ID_SIZE)
            return decoder_damaged(decoder, "a stream's node does not begin with an id");
        decoder_settle(decoder);
        struct node_header header = {.base = stream_id_of(bytes.data), .offset = decoder->offset};
        if (!unpack_load(decoder, &assembly->node, &bytes))
            return false;
        header.length = bytes.length;
        stash_add(&assembly->backlog, &header, sizeof(header));
        stash_add(&assembly->backlog, bytes.data, bytes.length);
    }
    return true;
}

static bool bad_node(const struct walk *walk)
{
    decoder_report_damage(walk->assembly->decoder, walk->node.offset,
                          "a stream's listpack is malformed");
    return false;
}

/* Takes an item, and adds it as an argument if `is_kept`. */
static bool take_item(struct walk *walk, struct packed *items, bool is_kept)
{
    struct packed_item item;
    if (!packed_next(items, &item))
        return false;
    if (is_kept)
        assembly_add_item(walk->assembly, &item);
    stash_visit(&walk->assembly->backlog, items->last_size);
    return true;
}

static bool take_entry(struct walk *walk)
{
    struct packed *items = &walk->items, node_fields = walk->fields;
    uint64_t taken_before = items->taken;
    int64_t flags, ms, sequence, field_count = walk->field_count, item_count;
    if (!packed_next_number(items, &flags) || !packed_next_number(items, &ms) ||
        !packed_next_number(items, &sequence))
        return bad_node(walk);
    struct packed *names = flags & ENTRY_HAS_NODE_FIELDS ? &node_fields : items;
    if ((names == items && !packed_next_number(items, &field_count)) || field_count < 1)
        return bad_node(walk);
    bool is_live = !(flags & ENTRY_DELETED);
    if (is_live) {
        struct stream_id id = {walk->node.base.ms + ms, walk->node.base.sequence + sequence};
        if (!stream_id_is_before(walk->last, id))
            return bad_node(walk);
        walk->last = id;
        walk->count++;
        assembly_open(walk->assembly, "XADD");
        stream_id_add(walk->assembly, id);
    }
    for (; field_count > 0; field_count--)
        if (!take_item(walk, names, is_live) || !take_item(walk, items, is_live))
            return bad_node(walk);
    if (!packed_next_number(items, &item_count) ||
        (uint64_t)item_count != items->taken - 1 - taken_before)
        return bad_node(walk);
    return !is_live || assembly_close(walk->assembly);
}

static bool take_node(struct walk *walk, struct slice bytes)
{
    struct packed *items = &walk->items;
    int64_t live, deleted, zero;
    if (!packed_open(items, PACKED_LISTPACK, bytes) || !packed_next_number(items, &live) ||
        !packed_next_number(items, &deleted) || !packed_next_number(items, &walk->field_count))
        return bad_node(walk);
    walk->fields = *items;
    for (int64_t i = 0; i < walk->field_count; i++)
        if (!take_item(walk, items, false))
            return bad_node(walk);
    if (!packed_next_number(items, &zero) || zero != 0)
        return bad_node(walk);
    while (packed_has_more(items))
        if (!take_entry(walk))
            return false;
    return packed_close(items) || bad_node(walk);
}

bool stream_entries_add(struct assembly *assembly, struct stream_id last, uint64_t *count)
{
    struct walk walk = {.assembly = assembly};
    struct slice backlog;
    if (!stash_view(&assembly->backlog, &backlog))
        return false;
    for (size_t done = 0; done < backlog.length; done += walk.node.length) {
        memcpy(&walk.node, backlog.data + done, sizeof(walk.node));
        done += sizeof(walk.node);
        if (!take_node(&walk, (struct slice){backlog.data + done, walk.node.length}))
            return false;
    }
    *count = walk.count;
    return !stream_id_is_before(last, walk.last) ||
           decoder_damaged(assembly->decoder, "a stream's last id disagrees with its entries");
}
