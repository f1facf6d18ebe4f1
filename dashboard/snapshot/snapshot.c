#include "dashboard/snapshot/snapshot.h"

#include <limits.h>

#include "dashboard/snapshot/collection.h"
#include "dashboard/snapshot/passing.h"
#include "dashboard/snapshot/preamble.h"
#include "dashboard/snapshot/stream_value.h"
#include "dashboard/snapshot/unpack.h"

enum record {
    RECORD_SLOT_SIZES = 0xF4,
    RECORD_FUNCTION,
    RECORD_PRE_RELEASE_FUNCTION,
    RECORD_MODULE_DATA,
    RECORD_IDLE,
    RECORD_FREQUENCY,
    RECORD_AUXILIARY,
    RECORD_DATABASE_SIZES,
    RECORD_DEADLINE_MS,
    RECORD_DEADLINE_S,
    RECORD_DATABASE,
    RECORD_END,
};

enum {
    MODULE_NAME_LENGTH = 9,
};

#define SAVE_AGAIN "load the snapshot into a Redis that reads it, and save it with 5.0 to 7.4"

struct reading {
    const struct snapshot_options *options;
    const struct snapshot_sink *sink;
    int version;
    struct decoder decoder;
    struct assembly assembly;
    struct snapshot_key key; /* as much as is known of the next one */
    struct stash name, text;
};

static void expect_key(struct reading *reading, int database)
{
    reading->decoder.key = NULL;
    reading->key = (struct snapshot_key){
        .database = database,
        .deadline_ms = SNAPSHOT_NONE,
        .idle_s = SNAPSHOT_NONE,
        .frequency = SNAPSHOT_NONE,
    };
}

/* Either a key's value or a module's own data. */
static bool read_module(struct reading *reading)
{
    static const char letters[] =
        "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    struct decoder *decoder = &reading->decoder;
    uint64_t id;
    if (!decoder_length(decoder, &id))
        return false;
    if (reading->options->takes_modules)
        return passing_module_items(decoder);
    char name[MODULE_NAME_LENGTH + 1] = {0};
    for (int i = 0; i < MODULE_NAME_LENGTH; i++)
        name[i] = letters[id >> (58 - 6 * i) & 63];
    return decoder_refuse(decoder, "it has data of the module type %s; %s, and save again", name,
                          decoder->key ? "delete or convert the keys of that type"
                                       : "run the server without that module");
}

static bool read_value(struct reading *reading, uint8_t type)
{
    struct assembly *assembly = &reading->assembly;
    assembly_start(assembly, type);
    enum value_layout layout = assembly->type->layout;
    bool read = layout == LAYOUT_STRING   ? assembly_read_string(assembly)
                : layout == LAYOUT_STREAM ? stream_value_read(assembly)
                : layout == LAYOUT_MODULE ? read_module(reading)
                                          : collection_read(assembly);
    return read && assembly_finish(assembly, reading->version);
}

static bool read_key(struct reading *reading, uint8_t byte)
{
    struct decoder *decoder = &reading->decoder;
    struct snapshot_key *key = &reading->key;
    const struct value_type *type = value_type_of(byte);
    if (type->layout == LAYOUT_UNKNOWN || type->version > reading->version) {
        struct error what;
        error_format(&what, "RDB version %d has no type %d", reading->version, byte);
        return decoder_damaged(decoder, what.text);
    }
    if (!unpack_load(decoder, &reading->name, &key->name))
        return false;
    decoder->key = key;
    if (type->layout == LAYOUT_OBSOLETE || type->layout == LAYOUT_PRE_RELEASE)
        return decoder_refuse(decoder, "the value has the %s type %d; " SAVE_AGAIN,
                              type->layout == LAYOUT_OBSOLETE ? "obsolete" : "pre-release", byte);
    key->is_stream = type->layout == LAYOUT_STREAM;
    key->has_field_deadlines = type->element == ELEMENT_DATED_FIELD;
    bool read = reading->sink->wants(reading->sink->context, key) ? read_value(reading, byte)
                                                                  : passing_value(decoder, type);
    expect_key(reading, key->database);
    return read;
}

static bool read_deadline(struct reading *reading, size_t size, int64_t unit_ms)
{
    char bytes[8] = {0};
    if (!decoder_copy(&reading->decoder, bytes, size))
        return false;
    /* To Redis too, -1 is none. Others before 1970 have passed, but RESTORE would not take them. */
    int64_t deadline_ms = number_signed_little(bytes, size) * unit_ms;
    reading->key.deadline_ms = deadline_ms > 0 || deadline_ms == SNAPSHOT_NONE ? deadline_ms : 1;
    return true;
}

static bool read_function(struct reading *reading)
{
    const struct snapshot_sink *sink = reading->sink;
    struct slice code;
    if (!sink->function)
        return unpack_skip(&reading->decoder, 1);
    return unpack_load(&reading->decoder, &reading->text, &code) &&
           sink->function(sink->context, code, reading->decoder.error);
}

static bool read_auxiliary(struct reading *reading)
{
    const struct snapshot_sink *sink = reading->sink;
    struct slice name, value;
    if (!sink->auxiliary)
        return unpack_skip(&reading->decoder, 2);
    if (!unpack_load(&reading->decoder, &reading->name, &name) ||
        !unpack_load(&reading->decoder, &reading->text, &value))
        return false;
    sink->auxiliary(sink->context, name, value);
    return true;
}

static bool read_record(struct reading *reading, uint8_t first)
{
    struct decoder *decoder = &reading->decoder;
    uint64_t number;
    switch (first) {
    case RECORD_SLOT_SIZES:
        return decoder_skip_lengths(decoder, 3);
    case RECORD_DATABASE_SIZES:
        return decoder_skip_lengths(decoder, 2);
    case RECORD_FUNCTION:
        return read_function(reading);
    case RECORD_PRE_RELEASE_FUNCTION:
        return decoder_refuse(decoder, "it has a function in a pre-release form; delete the "
                                       "functions there, and save again");
    case RECORD_MODULE_DATA:
        return read_module(reading);
    case RECORD_AUXILIARY:
        return read_auxiliary(reading);
    case RECORD_DEADLINE_MS:
        return read_deadline(reading, 8, 1);
    case RECORD_DEADLINE_S:
        return read_deadline(reading, 4, 1000);
    case RECORD_IDLE:
        if (!decoder_length(decoder, &number))
            return false;
        reading->key.idle_s = number < INT32_MAX ? (int64_t)number : INT32_MAX;
        return true;
    case RECORD_FREQUENCY:
        if (!decoder_little(decoder, 1, &number))
            return false;
        reading->key.frequency = (int64_t)number;
        return true;
    case RECORD_DATABASE:
        if (!decoder_length(decoder, &number))
            return false;
        if (number > INT_MAX)
            return decoder_damaged(decoder, "a database's number is out of range");
        reading->key.database = (int)number;
        return true;
    default:
        return read_key(reading, first);
    }
}

static bool read_checksum(struct decoder *decoder)
{
    decoder_settle(decoder);
    uint64_t computed = decoder->checksum, stored;
    return decoder_little(decoder, sizeof(stored), &stored) &&
           (stored == 0 || stored == computed ||
            decoder_damaged(decoder, "its checksum does not match its contents"));
}

static bool read_records(struct reading *reading)
{
    for (uint8_t first = 0; decoder_byte(&reading->decoder, &first);) {
        if (first == RECORD_END)
            return read_checksum(&reading->decoder);
        if (!read_record(reading, first))
            break;
    }
    return false;
}

bool snapshot_read(struct intake *intake, const struct snapshot_options *options,
                   const struct snapshot_sink *sink, struct error *error)
{
    struct reading reading = {.options = options, .sink = sink};
    decoder_init(&reading.decoder, intake, options->spool_directory, error);
    assembly_init(&reading.assembly, &reading.decoder, options, sink);
    stash_init(&reading.name, options->spool_directory, error);
    stash_init(&reading.text, options->spool_directory, error);
    expect_key(&reading, 0);
    bool read = preamble_read(&reading.decoder, &reading.version) && read_records(&reading);
    stash_destroy(&reading.text);
    stash_destroy(&reading.name);
    assembly_destroy(&reading.assembly);
    decoder_destroy(&reading.decoder);
    return read;
}
