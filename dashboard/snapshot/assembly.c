#include "dashboard/snapshot/assembly.h"

#include <endian.h>

#include "common/memory.h"
#include "dashboard/snapshot/crc64.h"
#include "dashboard/snapshot/unpack.h"

#define SMALL_BYTES (64 * KIB)
#define SMALL_ELEMENTS 1000
#define PIECE_BYTES (128 * KIB)

/* About what a server spends on a key, and on an element that is not packed, besides their text. */
#define KEY_WEIGHT 72
#define ELEMENT_WEIGHT 64

/* In place of an argument's length. */
#define MARK_END SIZE_MAX
#define MARK_KEY (SIZE_MAX - 1)

#define STASHES(assembly)                                                                          \
    {                                                                                              \
        &(assembly)->bytes, &(assembly)->lengths, &(assembly)->arguments, &(assembly)->node,       \
            &(assembly)->member, &(assembly)->group, &(assembly)->backlog                          \
    }

void assembly_init(struct assembly *assembly, struct decoder *decoder,
                   const struct snapshot_options *options, const struct snapshot_sink *sink)
{
    *assembly = (struct assembly){
        .decoder = decoder,
        .sink = sink,
        .options = options,
    };
    struct stash *stashes[] = STASHES(assembly);
    for (size_t i = 0; i < ARRAY_LENGTH(stashes); i++)
        stash_init(stashes[i], options->spool_directory, decoder->error);
}

void assembly_destroy(struct assembly *assembly)
{
    struct stash *stashes[] = STASHES(assembly);
    for (size_t i = 0; i < ARRAY_LENGTH(stashes); i++)
        stash_destroy(stashes[i]);
}

static void add_length(struct assembly *assembly, size_t length)
{
    stash_add(&assembly->lengths, &length, sizeof(length));
}

static void end_argument(struct assembly *assembly)
{
    add_length(assembly, assembly->bytes.length - assembly->argument_start);
    assembly->argument_start = assembly->bytes.length;
}

void assembly_add(struct assembly *assembly, struct slice argument)
{
    stash_add(&assembly->bytes, argument.data, argument.length);
    end_argument(assembly);
}

void assembly_add_number(struct assembly *assembly, int64_t number)
{
    struct decimal digits;
    assembly_add(assembly, decimal_write(&digits, number));
}

void assembly_add_item(struct assembly *assembly, const struct packed_item *item)
{
    struct decimal digits;
    assembly_add(assembly, packed_text(item, &digits));
}

void assembly_add_key(struct assembly *assembly)
{
    add_length(assembly, MARK_KEY);
}

bool assembly_add_string(struct assembly *assembly)
{
    if (!unpack_append(assembly->decoder, &assembly->bytes))
        return false;
    end_argument(assembly);
    return true;
}

void assembly_open(struct assembly *assembly, const char *command)
{
    assembly_add_word(assembly, command);
    assembly_add_key(assembly);
}

static bool send_command(struct assembly *assembly)
{
    const struct snapshot_sink *sink = assembly->sink;
    struct slice arguments;
    bool sent = stash_view(&assembly->arguments, &arguments) &&
                sink->piece(sink->context, (const struct slice *)arguments.data,
                            arguments.length / sizeof(struct slice), assembly->decoder->error);
    stash_empty(&assembly->arguments);
    return sent;
}

static bool send_commands(struct assembly *assembly)
{
    const struct snapshot_sink *sink = assembly->sink;
    struct decoder *decoder = assembly->decoder;
    struct slice bytes, lengths;
    if (!stash_view(&assembly->bytes, &bytes) || !stash_view(&assembly->lengths, &lengths))
        return false;
    decoder->is_recording = false;
    if (!assembly->has_begun &&
        !sink->begin(sink->context, decoder->key, &assembly->name, decoder->error))
        return false;
    assembly->has_begun = true;
    for (size_t i = 0; i < lengths.length / sizeof(size_t); i++) {
        size_t length = ((const size_t *)lengths.data)[i];
        if (length == MARK_END) {
            if (!send_command(assembly))
                return false;
            continue;
        }
        struct slice argument = assembly->name;
        if (length != MARK_KEY) {
            argument = (struct slice){bytes.data, length};
            bytes.data += length;
        }
        stash_add(&assembly->arguments, &argument, sizeof(argument));
    }
    stash_empty(&assembly->bytes);
    stash_empty(&assembly->lengths);
    assembly->argument_start = assembly->command_start = 0;
    return true;
}

static bool end_command(struct assembly *assembly)
{
    add_length(assembly, MARK_END);
    assembly->batched = 0;
    assembly->command_start = assembly->bytes.length;
    bool is_small = assembly->decoder->is_recording && assembly->elements <= SMALL_ELEMENTS &&
                    assembly->bytes.length <= SMALL_BYTES;
    return is_small || send_commands(assembly);
}

bool assembly_close(struct assembly *assembly)
{
    assembly->elements++;
    return end_command(assembly);
}

void assembly_open_element(struct assembly *assembly)
{
    if (assembly->batched == 0)
        assembly_open(assembly, assembly->type->command);
}

bool assembly_close_element(struct assembly *assembly, size_t most)
{
    assembly->elements++;
    bool has_room = assembly->bytes.length - assembly->command_start < PIECE_BYTES;
    return (++assembly->batched < most && has_room) || end_command(assembly);
}

bool assembly_close_batch(struct assembly *assembly)
{
    return assembly->batched == 0 || end_command(assembly);
}

/* Adds runs of the string to the open command as one argument, until it has `most` bytes. */
static bool add_runs(struct assembly *assembly, struct unpack *string, uint64_t most)
{
    uint64_t left_before = string->left;
    for (struct slice run; string->left > 0 && left_before - string->left < most;) {
        if (!unpack_next(assembly->decoder, string, &run))
            return false;
        stash_add(&assembly->bytes, run.data, run.length);
    }
    end_argument(assembly);
    return true;
}

/* One SET pauses a server least: it fills the argument between other clients' turns, and keeps that
 * memory as the value. But it then copies the whole to its replicas at once, and drops them if
 * that passes their buffer limit. Next best is to write the last byte first, which clears all the
 * memory in one pause. APPEND would pause each time that the string outgrew its place. */
bool assembly_read_string(struct assembly *assembly)
{
    struct unpack string;
    if (!unpack_open(assembly->decoder, &string))
        return false;
    uint64_t length = string.left;
    if (length <= PIECE_BYTES || assembly->options->is_unreplicated) {
        assembly_open(assembly, "SET");
        return add_runs(assembly, &string, length) && assembly_close(assembly);
    }
    assembly_open(assembly, "SETRANGE");
    assembly_add_number(assembly, (int64_t)(length - 1));
    assembly_add_word(assembly, "?");
    while (assembly_close(assembly)) {
        if (string.left == 0)
            return true;
        assembly_open(assembly, "SETRANGE");
        assembly_add_number(assembly, (int64_t)(length - string.left));
        if (!add_runs(assembly, &string, PIECE_BYTES))
            break;
    }
    return false;
}

void assembly_start(struct assembly *assembly, uint8_t type)
{
    assembly->type = value_type_of(type);
    assembly->has_begun = false;
    assembly->elements = assembly->argument_start = assembly->command_start = 0;
    /* The record of a small value can be somewhat longer than its elements. */
    if (assembly->type->layout == LAYOUT_MODULE)
        decoder_record(assembly->decoder, type, SIZE_MAX);
    else if (assembly->type->version <= assembly->options->version)
        decoder_record(assembly->decoder, type, 2 * SMALL_BYTES);
}

static size_t weigh(const struct assembly *assembly)
{
    size_t stored = assembly->decoder->record.length, decoded = assembly->bytes.length;
    size_t overhead = assembly->type->layout == LAYOUT_COUNTED ? ELEMENT_WEIGHT : 2;
    return KEY_WEIGHT + assembly->decoder->key->name.length + overhead * assembly->elements +
           (stored > decoded ? stored : decoded);
}

static bool send_whole(struct assembly *assembly, int version)
{
    struct decoder *decoder = assembly->decoder;
    const struct snapshot_sink *sink = assembly->sink;
    size_t weight = weigh(assembly);
    uint16_t stored_version = htole16(version);
    stash_add(&decoder->record, &stored_version, sizeof(stored_version));
    uint64_t checksum = htole64(
        crc64_add(decoder->record_checksum, (struct slice){(const char *)&stored_version, 2}));
    stash_add(&decoder->record, &checksum, sizeof(checksum));
    struct slice payload;
    return stash_view(&decoder->record, &payload) &&
           sink->whole(sink->context, decoder->key, payload, weight, decoder->error);
}

static bool is_plain_string(const struct assembly *assembly)
{
    const struct snapshot_key *key = assembly->decoder->key;
    return assembly->type->layout == LAYOUT_STRING && key->idle_s == SNAPSHOT_NONE &&
           key->frequency == SNAPSHOT_NONE;
}

/* All that is held back is one SET. */
static bool send_string(struct assembly *assembly)
{
    const struct snapshot_sink *sink = assembly->sink;
    struct slice bytes;
    size_t skipped = strlen("SET");
    return stash_view(&assembly->bytes, &bytes) &&
           sink->string(sink->context, assembly->decoder->key,
                        (struct slice){bytes.data + skipped, bytes.length - skipped},
                        assembly->decoder->error);
}

static bool hand_over(struct assembly *assembly, int snapshot_version)
{
    struct decoder *decoder = assembly->decoder;
    /* Redis too drops an empty collection when it loads one. */
    if (assembly->elements == 0 && assembly->type->layout != LAYOUT_MODULE)
        return true;
    if (decoder->is_recording && assembly->sink->string && is_plain_string(assembly))
        return send_string(assembly);
    if (decoder->is_recording) {
        int version = snapshot_version < assembly->options->version ? snapshot_version
                                                                    : assembly->options->version;
        return send_whole(assembly, version);
    }
    return send_commands(assembly) &&
           assembly->sink->end(assembly->sink->context, decoder->key, decoder->error);
}

bool assembly_finish(struct assembly *assembly, int snapshot_version)
{
    decoder_settle(assembly->decoder);
    bool done = assembly_close_batch(assembly) && hand_over(assembly, snapshot_version);
    assembly->decoder->is_recording = false;
    struct stash *stashes[] = STASHES(assembly);
    for (size_t i = 0; i < ARRAY_LENGTH(stashes); i++)
        stash_empty(stashes[i]);
    return done;
}
