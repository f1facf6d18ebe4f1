#include "dashboard/snapshot/stream_value.h"

#include <stdlib.h>

#include "common/memory.h"
#include "dashboard/snapshot/stream_entries.h"
#include "dashboard/snapshot/unpack.h"

/* About what one search of a mapped list makes resident. */
#define SEARCH_COST (4 * KIB)

struct pending {
    struct stream_id id;
    uint64_t delivered_ms, deliveries;
};

struct stream {
    struct assembly *assembly;
    struct decoder *decoder;
    bool has_counters, sets_counters; /* in the snapshot, and at the receiver */
    uint64_t length, entries_added;
    struct stream_id last, last_deleted;
    /* Of the group at hand. */
    struct slice group;
    const struct pending *pending; /* in order of id */
    size_t pending_count, claimed;
};

static bool read_id(struct decoder *decoder, struct stream_id *id)
{
    return decoder_length(decoder, &id->ms) && decoder_length(decoder, &id->sequence);
}

/* Reads the next of a list of ids, which must be after `id`. */
static bool read_later_id(struct decoder *decoder, struct stream_id *id)
{
    char bytes[VALUE_STREAM_ID_SIZE] = {0};
    if (!decoder_copy(decoder, bytes, sizeof(bytes)))
        return false;
    struct stream_id before = *id;
    *id = stream_id_of(bytes);
    return stream_id_is_before(before, *id) ||
           decoder_damaged(decoder, "a stream's pending ids are out of order");
}

static bool read_totals(struct stream *stream)
{
    struct decoder *decoder = stream->decoder;
    if (!decoder_length(decoder, &stream->length) || !read_id(decoder, &stream->last))
        return false;
    stream->entries_added = stream->length;
    struct stream_id first; /* The receiver works it out. */
    return !stream->has_counters ||
           (read_id(decoder, &first) && read_id(decoder, &stream->last_deleted) &&
            decoder_length(decoder, &stream->entries_added));
}

static bool add_placeholder(struct assembly *assembly, struct stream_id id)
{
    assembly_open(assembly, "XADD");
    assembly_add_word(assembly, "MAXLEN");
    assembly_add_word(assembly, "1");
    stream_id_add(assembly, id);
    assembly_add_word(assembly, "");
    assembly_add_word(assembly, "");
    return assembly_close(assembly);
}

static bool set_totals(struct stream *stream, struct stream_id last, struct stream_id last_deleted)
{
    struct assembly *assembly = stream->assembly;
    assembly_open(assembly, "XSETID");
    stream_id_add(assembly, last);
    if (stream->sets_counters) {
        assembly_add_word(assembly, "ENTRIESADDED");
        assembly_add_number(assembly, (int64_t)stream->entries_added);
        assembly_add_word(assembly, "MAXDELETEDID");
        stream_id_add(assembly, last_deleted);
    }
    return assembly_close(assembly);
}

static bool wind_back(struct stream *stream)
{
    struct assembly *assembly = stream->assembly;
    assembly_open(assembly, "XTRIM");
    assembly_add_word(assembly, "MAXLEN");
    assembly_add_word(assembly, "0");
    return assembly_close(assembly) &&
           set_totals(stream, (struct stream_id){0}, (struct stream_id){0});
}

static void open_group_command(struct stream *stream, const char *subcommand)
{
    assembly_add_word(stream->assembly, "XGROUP");
    assembly_open(stream->assembly, subcommand);
    assembly_add(stream->assembly, stream->group);
}

static bool read_pending(struct stream *stream)
{
    struct decoder *decoder = stream->decoder;
    struct stash *stash = &stream->assembly->node;
    struct pending pending = {0};
    struct slice list;
    uint64_t count;
    stash_empty(stash);
    if (!decoder_length(decoder, &count))
        return false;
    for (uint64_t i = 0; i < count; i++) {
        if (!read_later_id(decoder, &pending.id) ||
            !decoder_little(decoder, VALUE_TIME_SIZE, &pending.delivered_ms) ||
            !decoder_length(decoder, &pending.deliveries))
            return false;
        stash_add(stash, &pending, sizeof(pending));
    }
    if (!stash_view(stash, &list))
        return false;
    stream->pending = (const struct pending *)list.data;
    stream->pending_count = count;
    stream->claimed = 0;
    return true;
}

static int compare_with_pending(const void *sought, const void *element)
{
    struct stream_id id = *(const struct stream_id *)sought;
    const struct pending *pending = element;
    return stream_id_is_before(pending->id, id) - stream_id_is_before(id, pending->id);
}

static bool bad_ownership(struct stream *stream)
{
    return decoder_damaged(stream->decoder,
                           "the pending ids of a stream's group and of its consumers disagree");
}

static bool claim(struct stream *stream, struct slice consumer, struct stream_id id)
{
    struct assembly *assembly = stream->assembly;
    const struct pending *pending = bsearch(&id, stream->pending, stream->pending_count,
                                            sizeof(*pending), compare_with_pending);
    if (!pending)
        return bad_ownership(stream);
    stash_visit(&assembly->node, SEARCH_COST);
    stream->claimed++;
    if (!add_placeholder(assembly, id))
        return false;
    assembly_open(assembly, "XCLAIM");
    assembly_add(assembly, stream->group);
    assembly_add(assembly, consumer);
    assembly_add_word(assembly, "0");
    stream_id_add(assembly, id);
    assembly_add_word(assembly, "TIME");
    assembly_add_number(assembly, (int64_t)pending->delivered_ms);
    assembly_add_word(assembly, "RETRYCOUNT");
    assembly_add_number(assembly, (int64_t)pending->deliveries);
    assembly_add_word(assembly, "FORCE");
    assembly_add_word(assembly, "JUSTID");
    return assembly_close(assembly);
}

static bool read_consumer(struct stream *stream)
{
    struct assembly *assembly = stream->assembly;
    struct decoder *decoder = stream->decoder;
    size_t times = assembly->type->version >= VALUE_STREAM_ACTIVITY_VERSION ? 2 : 1;
    struct slice name;
    uint64_t count;
    if (!unpack_load(decoder, &assembly->member, &name) ||
        !decoder_skip(decoder, times * VALUE_TIME_SIZE) || !decoder_length(decoder, &count))
        return false;
    if (count == 0) {
        open_group_command(stream, "CREATECONSUMER");
        assembly_add(assembly, name);
        return assembly_close(assembly);
    }
    for (struct stream_id id = {0}; count > 0; count--)
        if (!read_later_id(decoder, &id) || !claim(stream, name, id))
            return false;
    return wind_back(stream);
}

static bool read_group(struct stream *stream)
{
    struct assembly *assembly = stream->assembly;
    struct decoder *decoder = stream->decoder;
    struct stream_id last_delivered;
    uint64_t entries_read = UINT64_MAX, consumers;
    if (!unpack_load(decoder, &assembly->group, &stream->group) ||
        !read_id(decoder, &last_delivered) ||
        (stream->has_counters && !decoder_length(decoder, &entries_read)))
        return false;
    open_group_command(stream, "CREATE");
    stream_id_add(assembly, last_delivered);
    if (stream->sets_counters && entries_read <= INT64_MAX) {
        assembly_add_word(assembly, "ENTRIESREAD");
        assembly_add_number(assembly, (int64_t)entries_read);
    }
    if (!assembly_close(assembly) || !read_pending(stream) || !decoder_length(decoder, &consumers))
        return false;
    for (; consumers > 0; consumers--)
        if (!read_consumer(stream))
            return false;
    return stream->claimed == stream->pending_count || bad_ownership(stream);
}

bool stream_value_read(struct assembly *assembly)
{
    struct stream stream = {
        .assembly = assembly,
        .decoder = assembly->decoder,
        .has_counters = assembly->type->version >= VALUE_STREAM_COUNTERS_VERSION,
        .sets_counters = assembly->options->version >= VALUE_STREAM_COUNTERS_VERSION,
    };
    uint64_t groups;
    if (!stream_entries_set_aside(assembly) || !read_totals(&stream) ||
        !decoder_length(stream.decoder, &groups) ||
        !add_placeholder(assembly, (struct stream_id){0, 1}) || !wind_back(&stream))
        return false;
    for (; groups > 0; groups--)
        if (!read_group(&stream))
            return false;
    if (!stream_entries_add(assembly, stream.last, &stream.length))
        return false;
    if (stream.entries_added < stream.length)
        stream.entries_added = stream.length;
    return set_totals(&stream, stream.last, stream.last_deleted);
}
