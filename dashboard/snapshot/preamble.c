#include "dashboard/snapshot/preamble.h"

#include "common/memory.h"
#include "dashboard/snapshot/value_type.h"

#define MAGIC "REDIS"
#define IS_COMPRESSED(tool) "it is compressed with " tool "; unpack it first"
#define IS_COMMANDS                                                                                \
    "it looks like an append-only file; load it into a redis-server, and take the data from there"
#define IS_TEXT                                                                                    \
    "it begins with a byte-order mark, so it was saved as text; copy the original in binary mode"

enum {
    MAGIC_SIZE = sizeof(MAGIC) - 1,
    VERSION_SIZE = 4,
};

static const struct {
    const char *beginning, *explanation;
} lookalikes[] = {
    {"VALKE", "it is in the format of Valkey 9 or later, which Keyway does not read; import from "
              "the running server"},
    {"\x1F\x8B", IS_COMPRESSED("gzip")},
    {"\x28\xB5\x2F\xFD", IS_COMPRESSED("zstd")},
    {"\xFD\x37zXZ", IS_COMPRESSED("xz")},
    {"BZh", IS_COMPRESSED("bzip2")},
    {"\x04\x22\x4D\x18", IS_COMPRESSED("lz4")},
    {"PK\x03\x04", IS_COMPRESSED("zip")},
    {"*", IS_COMMANDS},
    {"#TS:", IS_COMMANDS},
    {"file ", "it looks like the manifest of an append-only file; load that into a redis-server, "
              "and take the data from there"},
    {"\xEF\xBB\xBF", IS_TEXT},
    {"\xFF\xFE", IS_TEXT},
    {"\xFE\xFF", IS_TEXT},
};

static const char *explain(struct slice beginning)
{
    for (size_t i = 0; i < ARRAY_LENGTH(lookalikes); i++)
        if (slice_begins_with(beginning, slice_of(lookalikes[i].beginning)))
            return lookalikes[i].explanation;
    return "it does not begin with " MAGIC "; use a file that SAVE or redis-cli --rdb wrote";
}

bool preamble_read(struct decoder *decoder, int *version)
{
    char magic[MAGIC_SIZE] = {0}, digits[VERSION_SIZE] = {0};
    if (!decoder_copy(decoder, magic, sizeof(magic)))
        return false;
    if (memcmp(magic, MAGIC, sizeof(magic)) != 0)
        return error_set(decoder->error, "there is no Redis snapshot at byte 0: %s",
                         explain((struct slice){magic, sizeof(magic)}));
    if (!decoder_copy(decoder, digits, sizeof(digits)))
        return false;
    *version = 0;
    for (size_t i = 0; i < sizeof(digits); i++) {
        if (digits[i] < '0' || digits[i] > '9')
            return decoder_damaged(decoder, "its version is not a number");
        *version = *version * 10 + digits[i] - '0';
    }
    if (*version >= VALUE_OLDEST_VERSION && *version <= VALUE_NEWEST_VERSION)
        return true;
    return decoder_refuse(decoder, "it has RDB version %d, and Keyway reads %d to %d; %s", *version,
                          VALUE_OLDEST_VERSION, VALUE_NEWEST_VERSION,
                          *version < VALUE_OLDEST_VERSION
                              ? "load it into Redis 5.0 to 7.4, and save it again"
                              : "it needs a newer Keyway");
}
